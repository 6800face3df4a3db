package contention_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// A batch holds row 2 and has yet to write 1, which it found absent. If row 1
// could appear now, another batch would lock it and then wait for row 2.
func TestAKeyThatABatchMayInsertStaysAbsentUntilItDoes(t *testing.T) {
	for name, insert := range map[string]func(*race) error{
		"Add":    func(r *race) error { return r.items.Add(t.Context(), &item{ID: 1}) },
		"Upsert": func(r *race) error { return r.items.Upsert(t.Context(), &item{ID: 1}) },
		"an atomic batch of one entity": func(r *race) error {
			return r.save(r.items.Batch().Add(&item{ID: 1}).Mutate(1, keep), atomically)
		},
		"a best-effort batch of one entity": func(r *race) error {
			return r.save(r.items.Batch().DeleteByKey(1).Upsert(&item{ID: 1}), contracts.BatchOptions{})
		},
		"a batch of several entities": func(r *race) error {
			return r.save(r.items.Batch().Add(&item{ID: 3}, &item{ID: 1}), atomically)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, mine := newRace(t, 2), &item{ID: 1}
			err := r.save(r.items.Batch().Mutate(2, func(*item) error {
				r.start(func() error { return insert(r) })
				r.start(func() error { return r.save(r.items.Batch().Mutate(1, keep).Mutate(2, keep), atomically) })
				return nil
			}).Upsert(mine), atomically)
			_ = r.finish() // the others may lose to the batch
			require.NoError(t, err)
			require.EqualValues(t, 1, mine.Version, "the batch was the first to store the key")
		})
	}
}

func TestATransactionThatHoldsRowsDoesNotQueueBehindThoseWhoWaitForThem(t *testing.T) {
	r := newRace(t, 1, 2)
	both := func() contracts.IBatchSet[item, int64] { return r.items.Batch().Upsert(&item{ID: 1}, &item{ID: 2}) }
	err := r.store.Transact(t.Context(), func(ctx context.Context) error {
		if _, err := r.items.GetMany(ctx, 1, 2); err != nil {
			return err
		}
		r.start(func() error { return r.items.Upsert(t.Context(), &item{ID: 1}) })
		r.start(func() error { return r.save(both(), atomically) })
		if _, err := both().Save(ctx, atomically); err != nil {
			return err
		}
		return r.items.Upsert(ctx, &item{ID: 1})
	})
	require.NoError(t, errors.Join(r.finish(), err))
}

// Advisory locks come out of a small table that the whole server shares.
func TestATransactionOfManyBatchesHoldsFewAdvisoryLocks(t *testing.T) {
	r := newRace(t)
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		for first := int64(1); first < 1000; first += 50 {
			batch := r.items.Batch()
			for id := range int64(50) {
				batch.Add(&item{ID: first + id})
			}
			require.NoError(t, r.items.Add(ctx, &item{ID: -first}))
			_, err := batch.Save(ctx, atomically)
			require.NoError(t, err)
		}
		require.LessOrEqual(t, r.advisoryLocks(ctx), 64)
		return nil
	}))
}

func TestABatchOverSeveralTablesHoldsFewAdvisoryLocks(t *testing.T) {
	r := newRace(t)
	var batches []contracts.Batch
	for _, name := range []string{"a", "b", "c"} {
		items, err := repokit.For[item, int64](t.Context(), r.store, repokit.WithCollection(name))
		require.NoError(t, err)
		batch := items.Batch()
		for id := range int64(30) {
			batch.Add(&item{ID: id + 1})
		}
		batches = append(batches, batch)
	}
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		result, err := r.store.Save(ctx, atomically, batches...)
		require.NoError(t, err)
		require.Equal(t, 90, result.Added)
		require.Equal(t, 60, r.advisoryLocks(ctx), "the keys of the two tables that fit")
		return nil
	}))
}

// advisoryLocks counts those of the context's transaction.
func (r *race) advisoryLocks(ctx context.Context) (held int) {
	r.t.Helper()
	require.NoError(r.t, r.store.SQL(ctx, func(db contracts.DBTX) error {
		return db.QueryRowContext(ctx, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()").Scan(&held)
	}))
	return held
}

func TestTablesOfOneNameInTwoSchemasReserveTheirOwnKeys(t *testing.T) {
	r := newRace(t, 2)
	schema := "a" + strings.ToLower(r.name) // it is locked before a name that has no schema
	namesakes, err := repokit.For[item, int64](t.Context(), r.store, repokit.WithCollection(schema+".item"))
	require.NoError(t, err)
	defer func() {
		_, err := r.db.ExecContext(t.Context(), "DROP SCHEMA "+schema+" CASCADE")
		require.NoError(t, err)
	}()
	_, err = r.store.Save(t.Context(), atomically, namesakes.Batch().Upsert(&item{ID: 1}), r.items.Batch().Mutate(2, func(*item) error {
		r.start(func() error { return r.items.Add(t.Context(), &item{ID: 1}) })
		return nil
	}).Upsert(&item{ID: 1}))
	require.ErrorIs(t, r.finish(), contracts.ErrDuplicate, "the Add waited for the batch")
	require.NoError(t, err)
}

// PostgreSQL cannot put a condition on a rule's action that has a UNION.
func TestAnAddWaitsForItsKeyOnATableWithARule(t *testing.T) {
	r := newRace(t, 2)
	_, err := r.db.ExecContext(t.Context(), `CREATE TABLE audit (n bigint);
		CREATE RULE audited AS ON INSERT TO item DO ALSO INSERT INTO audit SELECT 1 UNION SELECT 2`)
	require.NoError(t, err)
	items, err := repokit.For[item, int64](t.Context(), r.store)
	require.NoError(t, err)
	require.NoError(t, items.Add(t.Context(), &item{ID: 3}))

	err = r.save(items.Batch().Mutate(2, func(*item) error {
		r.start(func() error { return items.Add(t.Context(), &item{ID: 1}) })
		return nil
	}).Upsert(&item{ID: 1}), atomically)
	require.ErrorIs(t, r.finish(), contracts.ErrDuplicate, "the Add waited for the batch")
	require.NoError(t, err)
}
