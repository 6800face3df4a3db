package contention_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

func keep(*item) error { return nil }

// race starts calls one at a time, each once the one before has ended, has paused or waits for a lock.
type race struct {
	t      *testing.T
	store  *repokit.Store
	items  *repokit.Repository[item, int64]
	db     *sql.DB
	name   string
	calls  []chan error
	paused atomic.Int64
}

func newRace(t *testing.T, stored ...int64) *race {
	t.Helper()
	r, server := &race{t: t, name: rand.Text()}, storetest.Postgres(t)
	// With one attempt, no retry can hide a deadlock.
	r.store, r.items = open(t, server+"&application_name="+r.name, repokit.WithAttempts(1), repokit.WithLockTimeout(time.Minute))
	var err error
	r.db, err = sql.Open("postgres", server)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.db.Close()) })
	for _, id := range stored {
		require.NoError(t, r.items.Add(t.Context(), &item{ID: id}))
	}
	return r
}

func (r *race) start(call func() error) {
	r.t.Helper()
	ended := make(chan error, 1)
	r.calls = append(r.calls, ended)
	go func() { ended <- call() }()
	require.Eventually(r.t, func() bool {
		var settled int
		err := r.db.QueryRowContext(r.t.Context(),
			"SELECT count(*) FROM pg_stat_activity WHERE application_name = $1 AND pg_blocking_pids(pid) <> '{}'", r.name).Scan(&settled)
		for _, ended := range r.calls {
			settled += len(ended)
		}
		return err == nil && settled+int(r.paused.Load()) == len(r.calls)
	}, time.Minute, 5*time.Millisecond)
}

func (r *race) pauseUntil(goOn <-chan struct{}) {
	r.paused.Add(1)
	defer r.paused.Add(-1)
	select {
	case <-goOn:
	case <-r.t.Context().Done():
	}
}

func (r *race) save(batch contracts.Batch, opts contracts.BatchOptions) error {
	_, err := r.store.Save(r.t.Context(), opts, batch)
	return err
}

// finish returns the errors of the calls. They may lose to each other, but not by a deadlock or a timeout.
func (r *race) finish() (err error) {
	r.t.Helper()
	for _, ended := range r.calls {
		err = errors.Join(err, <-ended)
	}
	stats := r.store.Stats()
	require.Zero(r.t, stats.Deadlocks, "deadlocks")
	require.Zero(r.t, stats.LockTimeouts, "lock timeouts")
	return err
}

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
			require.ErrorIs(t, r.finish(), contracts.ErrNotFound, "the key was still absent for the last call")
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
		return r.store.SQL(ctx, func(db contracts.DBTX) error {
			var held int
			err := db.QueryRowContext(ctx, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()").Scan(&held)
			require.LessOrEqual(t, held, 64)
			return err
		})
	}))
}

// largeBatch upserts the keys from first to last, and calls midway once it has written only the first.
func largeBatch(r *race, first, last int64, midway func()) contracts.Batch {
	batch := r.items.Batch().Upsert(&item{ID: first}).Mutate(first, func(*item) error {
		midway()
		return nil
	})
	for id := min(first, last); id <= max(first, last); id++ {
		batch.Upsert(&item{ID: id})
	}
	return batch
}

func TestLargeBatchesThatInsertInOppositeOrdersTakeTurns(t *testing.T) {
	for name, opts := range map[string]contracts.BatchOptions{
		"atomic":      {RequireAtomic: true, Attempts: 2},
		"best-effort": {Attempts: 2},
		"transition":  {RequireAtomic: true, Transition: true},
	} {
		t.Run(name, func(t *testing.T) {
			r, goOn := newRace(t), make(chan struct{})
			var changes atomic.Int64
			for _, ends := range [][2]int64{{1, 100}, {100, 1}} {
				r.start(func() error {
					return r.save(largeBatch(r, ends[0], ends[1], func() {
						changes.Add(1)
						r.pauseUntil(goOn)
					}), opts)
				})
			}
			close(goOn)
			require.NoError(t, r.finish())
			middle, err := r.items.Get(t.Context(), 50)
			require.NoError(t, err)
			require.EqualValues(t, 2, middle.Version, "each batch is stored once")
			if opts.Transition {
				require.EqualValues(t, 2, changes.Load(), "a transition's changes run once")
			}
		})
	}
}

func TestLargeBatchesOfOtherKeysRunSideBySide(t *testing.T) {
	r, opts := newRace(t), contracts.BatchOptions{RequireAtomic: true, Attempts: 2, LockTimeout: 5 * time.Second}
	require.NoError(t, r.save(largeBatch(r, 1, 100, func() {
		require.NoError(t, r.save(largeBatch(r, 101, 200, func() {}), opts))
	}), opts))
}

func TestALargeBatchThatHasGivenWayStillTimesOut(t *testing.T) {
	r := newRace(t)
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, r.items.Add(ctx, &item{ID: 50}))
		opts := contracts.BatchOptions{RequireAtomic: true, Attempts: 2, LockTimeout: 500 * time.Millisecond}
		require.ErrorIs(t, r.save(largeBatch(r, 1, 100, func() {}), opts), contracts.ErrLockTimeout)
		return nil
	}))
	require.EqualValues(t, 1, r.store.Stats().LockTimeouts)
	stored, err := r.items.Count(t.Context(), query.All())
	require.NoError(t, err)
	require.Equal(t, 1, stored)
}
