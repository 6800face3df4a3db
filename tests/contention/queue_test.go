package contention_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// largeBatch upserts the keys from first to last, and calls midway once it has written only the first.
func largeBatch(r *race, first, last int64, midway func()) contracts.IBatchSet[item, int64] {
	batch := r.items.Batch().Upsert(&item{ID: first}).Mutate(first, func(*item) error {
		midway()
		return nil
	})
	for id := min(first, last); id <= max(first, last); id++ {
		batch.Upsert(&item{ID: id})
	}
	return batch
}

func TestLargeBatchesThatInsertInOppositeOrdersQueue(t *testing.T) {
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

func TestALargeBatchDoesNotFailForOneOfOtherKeysThatIsAheadInTheQueue(t *testing.T) {
	r, opts := newRace(t), contracts.BatchOptions{RequireAtomic: true, Transition: true, LockTimeout: time.Second}
	require.NoError(t, r.save(largeBatch(r, 1, 100, func() {
		require.NoError(t, r.save(largeBatch(r, 101, 200, func() {}), opts))
	}), opts))
	require.NoError(t, r.finish())
}

// The server's timeout is what bounds the wait: it needs no spare connection, and spares the transaction.
func TestALargeBatchThatLeavesTheQueueLocksRowsWithTheTimeThatIsLeft(t *testing.T) {
	r, opts := newRace(t, 1000), contracts.BatchOptions{RequireAtomic: true, Transition: true, LockTimeout: time.Second}
	require.NoError(t, r.save(largeBatch(r, 1, 100, func() {
		var err error
		for range 5 { // on a busy machine the adapter's own clock can be first
			err = r.save(largeBatch(r, 101, 200, func() {}).Mutate(1000, keep), opts)
			require.ErrorIs(t, err, contracts.ErrLockTimeout)
			if strings.Contains(err.Error(), "55P03") {
				return
			}
		}
		require.Fail(t, "the server's timeout never ended the wait", err.Error())
	}).Mutate(1000, keep), opts))
}

func TestABatchThatIsCancelledInTheQueueFreesWhatItHasLocked(t *testing.T) {
	r, opts := newRace(t), contracts.BatchOptions{RequireAtomic: true, Transition: true}
	first, err := repokit.For[item, int64](t.Context(), r.store, repokit.WithCollection("first"))
	require.NoError(t, err)
	require.NoError(t, first.Add(t.Context(), &item{ID: 1}))

	cancelWhileQueued := func(ctx context.Context) {
		ctx, cancel := context.WithCancel(ctx)
		r.start(func() error {
			_, err := r.store.Save(ctx, atomically, first.Batch().Mutate(1, keep), largeBatch(r, 101, 200, func() {}))
			return err
		})
		cancel()
		require.ErrorIs(t, r.finish(), context.Canceled)
		_, err := r.db.ExecContext(t.Context(), "SELECT FROM first FOR UPDATE NOWAIT")
		require.NoError(t, err)
	}
	attempts := 0
	require.NoError(t, r.save(largeBatch(r, 1, 100, func() {
		require.ErrorIs(t, r.store.TransactWith(t.Context(), contracts.TxOptions{Attempts: 2}, func(ctx context.Context) error {
			if attempts++; attempts == 1 { // a transaction queues from its second attempt on
				return first.Update(ctx, &item{ID: 1, Version: 9})
			}
			cancelWhileQueued(ctx)
			return context.Canceled
		}), context.Canceled)
	}), opts))
}

func TestALargeBatchHasItsWholeLockTimeoutOnceItIsFirstInTheQueue(t *testing.T) {
	r, opts := newRace(t), contracts.BatchOptions{RequireAtomic: true, Transition: true}
	_, err := r.db.ExecContext(t.Context(), "ALTER TABLE item ADD CHECK (current_setting('lock_timeout')::interval > '55s')")
	require.NoError(t, err)
	require.NoError(t, r.save(largeBatch(r, 1, 100, func() {}), opts))
}

// The small batch reserves its keys and so does not queue. It meets the large one after that has given way once.
func TestALargeBatchInTheQueueGivesWayToASmallOne(t *testing.T) {
	r, passes := newRace(t), 0
	rollBack := r.insertWithoutCommit(50)
	err := r.save(largeBatch(r, 1, 100, func() {
		if passes++; passes == 2 {
			rollBack()
			r.start(func() error {
				return r.save(r.items.Batch().Upsert(&item{ID: 100}).Mutate(100, keep).Upsert(&item{ID: 1}), atomically)
			})
		}
	}), contracts.BatchOptions{RequireAtomic: true, Attempts: 2})
	require.NoError(t, errors.Join(r.finish(), err))
}

func TestGivingWayUsesUpTheLockTimeout(t *testing.T) {
	r, passes := newRace(t), 0
	defer r.insertWithoutCommit(50)()
	opts := contracts.BatchOptions{RequireAtomic: true, Attempts: 2, LockTimeout: 300 * time.Millisecond}
	require.ErrorIs(t, r.save(largeBatch(r, 1, 100, func() { passes++ }), opts), contracts.ErrLockTimeout)
	require.LessOrEqual(t, passes, 2, "there is time to give way only once")
	require.EqualValues(t, 1, r.store.Stats().LockTimeouts)
	stored, err := r.items.Count(t.Context(), query.All())
	require.NoError(t, err)
	require.Zero(t, stored)
}

func TestABatchThatGivesWayCountsItsWaitAndEachStaleItemOnce(t *testing.T) {
	r, passes := newRace(t, 1000), 0
	rollBack := r.insertWithoutCommit(50)
	result, err := r.store.Save(t.Context(), contracts.BatchOptions{Attempts: 2},
		r.items.Batch().Update(&item{ID: 1000, Version: 9}), largeBatch(r, 1, 100, func() {
			if passes++; passes == 2 {
				rollBack()
			}
		}))
	require.ErrorIs(t, err, contracts.ErrConflict)
	require.Equal(t, 1, result.Failed)
	require.Equal(t, 1, result.Attempts)
	require.EqualValues(t, 1, r.store.Stats().Conflicts)
	require.GreaterOrEqual(t, r.store.Stats().LockWait, 200*time.Millisecond)
}
