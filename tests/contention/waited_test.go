package contention_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// whileUncommitted runs statements in a transaction, which it commits once the calls that meanwhile starts have settled.
func (r *race) whileUncommitted(statements string, meanwhile func()) error {
	r.t.Helper()
	tx, err := r.db.BeginTx(r.t.Context(), nil)
	require.NoError(r.t, err)
	_, err = tx.ExecContext(r.t.Context(), statements)
	require.NoError(r.t, err)
	meanwhile()
	require.NoError(r.t, tx.Commit())
	return r.finish()
}

// exec runs statements, and has the store read the table again.
func (r *race) exec(statements string) {
	r.t.Helper()
	_, err := r.db.ExecContext(r.t.Context(), statements)
	require.NoError(r.t, err)
	r.items, err = repokit.For[item, int64](r.t.Context(), r.store)
	require.NoError(r.t, err)
}

func (r *race) transact(fn func(context.Context) error) func() error {
	return func() error { return r.store.Transact(r.t.Context(), fn) }
}

func ids(items []*item) (ids []int64) {
	for _, i := range items {
		ids = append(ids, i.ID)
	}
	return ids
}

func errorOf[T any](_ T, err error) error { return err }

func TestAQueryThatWaitedGivesWhatMatchesAfterwardsInOrder(t *testing.T) {
	byPartner := []query.Order{query.Asc("partner")}
	for name, c := range map[string]struct {
		change string
		q      query.Query
		want   []int64
	}{
		"a row moves to the end":       {"UPDATE item SET partner = 9 WHERE id = 2", query.Query{OrderBy: byPartner, Limit: 2}, []int64{1, 3}},
		"a row moves with no limit":    {"UPDATE item SET partner = 9 WHERE id = 2", query.Query{OrderBy: byPartner}, []int64{1, 3, 4, 2}},
		"a later row moves in":         {"UPDATE item SET partner = -partner WHERE id IN (1, 4)", query.Query{OrderBy: byPartner, Limit: 2}, []int64{4, 1}},
		"another row takes over":       {"UPDATE item SET partner = 3 - partner WHERE id <= 2", query.Query{Where: query.Eq("partner", 1)}, []int64{2}},
		"a row is replaced":            {"DELETE FROM item WHERE id = 2; INSERT INTO item VALUES (2, 2, 1)", query.Query{Limit: 3}, []int64{1, 2, 3}},
		"a row is deleted":             {"DELETE FROM item WHERE id = 2", query.Query{Limit: 2}, []int64{1, 3}},
		"a row is split into two rows": {"UPDATE item SET partner = 0 WHERE id = 4; INSERT INTO item VALUES (5, 4, 1)", query.Query{}, []int64{1, 2, 3, 4, 5}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRace(t, 1, 2, 3, 4)
			r.exec("UPDATE item SET partner = id")
			var found []*item
			require.NoError(t, r.whileUncommitted(c.change, func() {
				r.start(r.transact(func(ctx context.Context) (err error) {
					found, err = r.items.Find(ctx, c.q)
					return err
				}))
			}))
			require.Equal(t, c.want, ids(found))
		})
	}
}

const (
	replaceRow = "DELETE FROM item WHERE id = 1; INSERT INTO item VALUES (1, 100, 1)"
	// Each of these can keep a row from a statement, which then looks as if the row had gone.
	beforeTrigger = `CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN coalesce(NEW, OLD); END';
		CREATE TRIGGER pass BEFORE UPDATE OR DELETE ON item FOR EACH ROW EXECUTE FUNCTION pass()`
	rowSecurity = "ALTER TABLE item ENABLE ROW LEVEL SECURITY"
)

func TestARowThatIsReplacedDuringTheWaitIsFound(t *testing.T) {
	ctx := t.Context()
	increase := func(i *item) error {
		i.Partner++
		return nil
	}
	type tokenless struct{ ID, Partner int64 }
	calls := map[string]struct {
		call func(r *race) error
		want []int64 // the partner of row 1
	}{
		"optimistic Mutate": {func(r *race) error {
			return errorOf(r.items.MutateWith(ctx, 1, contracts.MutateOptions{Attempts: 2}, increase))
		}, []int64{101}},
		"pessimistic Mutate": {func(r *race) error {
			return errorOf(r.items.MutateWith(ctx, 1, contracts.MutateOptions{Strategy: strategy.Pessimistic}, increase))
		}, []int64{101}},
		"a batch": {func(r *race) error { return r.save(r.items.Batch().Mutate(2, keep).Mutate(1, increase), atomically) }, []int64{101}},
		"GetMany": {func(r *race) error {
			return r.store.Transact(ctx, func(ctx context.Context) error {
				both, err := r.items.GetMany(ctx, 1, 2)
				if err != nil {
					return err
				}
				return errors.Join(increase(both[0]), r.items.Update(ctx, both[0]))
			})
		}, []int64{101}},
		"MutateWhere":      {func(r *race) error { return errorOf(r.items.MutateWhere(ctx, query.All(), atomically, increase)) }, []int64{101}},
		"DeleteWhere":      {func(r *race) error { return errorOf(r.items.DeleteWhere(ctx, query.All(), atomically)) }, nil},
		"DeleteByKey":      {func(r *race) error { return r.items.DeleteByKey(ctx, 1) }, nil},
		"a batch's delete": {func(r *race) error { return r.save(r.items.Batch().DeleteByKey(1, 2), atomically) }, nil},
		"Update without a token": {func(r *race) error {
			plain, err := repokit.For[tokenless, int64](ctx, r.store, repokit.WithCollection("item"))
			if err != nil {
				return err
			}
			return plain.Update(ctx, &tokenless{1, 7})
		}, []int64{7}},
	}
	for table, setUp := range map[string]string{"plain": "SELECT", "trigger": beforeTrigger, "row security": rowSecurity} {
		for name, c := range calls {
			t.Run(table+"/"+name, func(t *testing.T) {
				r := newRace(t, 1, 2)
				r.exec(setUp)
				require.NoError(t, r.whileUncommitted(replaceRow, func() { r.start(func() error { return c.call(r) }) }))
				found, err := r.items.Find(ctx, query.Query{Where: query.Eq("id", 1)})
				require.NoError(t, err)
				var got []int64
				for _, i := range found {
					got = append(got, i.Partner)
				}
				require.Equal(t, c.want, got)
			})
		}
	}
}

func TestAnUpdateOfARowThatIsReplacedDuringTheWaitIsAConflict(t *testing.T) {
	r := newRace(t, 1)
	err := r.whileUncommitted(replaceRow, func() {
		r.start(func() error { return r.items.Update(t.Context(), &item{ID: 1, Version: 1}) })
	})
	require.ErrorIs(t, err, contracts.ErrConflict)
	require.ErrorContains(t, err, "deleted and added again")
}

// The batch misses row 1 and waits for 2. By the time that it has 2, another holds the new row 1 and waits for 2.
func TestABatchDoesNotWaitForAReplacedRowWhileItHoldsLaterOnes(t *testing.T) {
	for name, both := range map[string]func(r *race) error{
		"by key":    func(r *race) error { return r.save(r.items.Batch().Mutate(1, keep).Mutate(2, keep), atomically) },
		"by filter": func(r *race) error { return errorOf(r.items.MutateWhere(t.Context(), query.All(), atomically, keep)) },
		"by GetMany": func(r *race) error {
			return r.transact(func(ctx context.Context) error { return errorOf(r.items.GetMany(ctx, 1, 2)) })()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r, goOn := newRace(t, 1, 2), make(chan struct{})
			r.start(r.transact(func(ctx context.Context) error {
				defer r.pauseUntil(goOn)
				return errorOf(r.items.Get(ctx, 2))
			}))
			replacing, err := r.db.BeginTx(t.Context(), nil)
			require.NoError(t, err)
			_, err = replacing.ExecContext(t.Context(), replaceRow)
			require.NoError(t, err)
			r.start(func() error { return both(r) })
			require.NoError(t, replacing.Commit())
			r.start(func() error { return nil }) // the batch waits again
			r.start(func() error { return both(r) })
			close(goOn)
			require.NoError(t, r.finish())
		})
	}
}

// The query waits for row 2, which is then no longer the first. Row 1 is, and its holder waits for 2.
func TestAQueryDoesNotWaitForARowThatMovedInWhileItHoldsLaterOnes(t *testing.T) {
	for table, setUp := range map[string]string{"plain": "SELECT", "row security": rowSecurity} {
		for name, added := range map[string][]int64{"as the first call": nil, "after a write": {3}} {
			t.Run(table+"/"+name, func(t *testing.T) {
				r := newRace(t, 1, 2)
				r.exec("UPDATE item SET partner = -id; " + setUp)
				var found []*item
				require.NoError(t, r.whileUncommitted("UPDATE item SET partner = 0 WHERE id = 2", func() {
					r.start(r.transact(func(ctx context.Context) (err error) {
						for _, id := range added {
							err = errors.Join(err, r.items.Add(ctx, &item{ID: id}))
						}
						if err == nil {
							found, err = r.items.Find(ctx, query.Query{OrderBy: []query.Order{query.Asc("partner")}, Limit: 1})
						}
						return err
					}))
					r.start(func() error { return r.save(r.items.Batch().Mutate(1, keep).Mutate(2, keep), atomically) })
				}))
				require.Equal(t, []int64{1}, ids(found))
				require.NoError(t, errorOf(r.items.GetMany(t.Context(), added...)))
			})
		}
	}
}

func TestALockingQueryDoesNotScanTheTableForEachRow(t *testing.T) {
	const child = `CREATE TABLE child () INHERITS (item); INSERT INTO child SELECT n, n, 1 FROM generate_series(1, 2000) AS n; ANALYZE child; `
	for name, setUp := range map[string]string{"plain": child, "row security": child + rowSecurity} {
		t.Run(name, func(t *testing.T) {
			r, scans := newRace(t), 0
			r.exec(setUp)
			require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
				found, err := r.items.Find(ctx, query.Query{Where: query.Le("partner", 50)})
				require.NoError(t, err)
				require.Len(t, found, 50)
				return r.store.SQL(ctx, func(db contracts.DBTX) error {
					return db.QueryRowContext(ctx, "SELECT pg_stat_get_xact_numscans('child'::regclass)").Scan(&scans)
				})
			}))
			require.Less(t, scans, 10)
		})
	}
}

func TestALockingQueryReportsARowWithoutAKey(t *testing.T) {
	r := newRace(t)
	r.exec("DROP TABLE item; CREATE TABLE item (id bigint UNIQUE, partner bigint, version bigint); INSERT INTO item VALUES (NULL, 0, 1)")
	require.ErrorIs(t, r.store.TransactWith(t.Context(), contracts.TxOptions{LockTimeout: time.Second}, func(ctx context.Context) error {
		return errorOf(r.items.Find(ctx, query.Query{}))
	}), contracts.ErrSchema)
}
