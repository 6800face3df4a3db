package conformance

import (
	"context"
	"errors"
	"strconv"
	"sync"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var rowLockRules = []rule{
	{text: "a row lock leaves other rows free", with: features{rowLocks}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		rival := notes.in(t.secondStore())
		whileLocked(notes, "a", func() {
			isFree(rival, "b")
			require.NoError(t, rival.Add(t.ctx, &note{ID: "c"}))
		})
	}},
	{text: "a nested transaction whose write times out undoes all its work", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		rival := notes.in(t.secondStore())
		opts := contracts.BatchOptions{Strategy: strategy.Optimistic, LockTimeout: briefly}
		whileLocked(rival, "b", func() {
			t.transact(func(ctx context.Context) error {
				require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
					require.NoError(t, notes.Add(ctx, &note{"c", "undone"}))
					return errorOf(notes.Batch().Update(&note{"a", "undone"}, &note{"b", "undone"}).Save(ctx, opts))
				}), contracts.ErrLockTimeout)
				return notes.Add(ctx, &note{"d", "kept"})
			})
		})
		notes.holds(note{ID: "a"}, note{ID: "b"}, note{"d", "kept"})
	}},
	{text: "a deadlock is retried", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		require.NoError(t, errors.Join(forceDeadlock(notes, contracts.TxOptions{Attempts: 10})...))
		notes.holds(note{"a", "xx"}, note{"b", "xx"})
		require.Positive(t, t.store.Stats().Deadlocks)
	}},
	{text: "a deadlock is ErrDeadlock when attempts run out", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		oneWinner(t, forceDeadlock(notes, contracts.TxOptions{Attempts: 1}), contracts.ErrDeadlock)
		notes.holds(note{"a", "x"}, note{"b", "x"})
	}},
	{text: "an Upsert of a key that was read as absent never overwrites", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t)
		err := t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
			require.ErrorIs(t, errorOf(notes.Get(ctx, "a")), contracts.ErrNotFound)
			notes.add(&note{"a", "theirs"})
			return notes.Upsert(ctx, &note{"a", "mine"})
		})
		require.ErrorIs(t, err, contracts.ErrConflict)
		notes.holds(note{"a", "theirs"})
	}},
	{text: "SkipLocked passes over locked rows and locks those that it returns", with: features{skipLocked}, check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c", "d")
		rival := notes.in(t.impatientStore())
		claim := query.Query{Limit: 2, SkipLocked: true}
		require.ErrorIs(t, errorOf(notes.Find(t.ctx, claim)), contracts.ErrInvalid, "outside a transaction")
		whileLocked(notes, "b", func() {
			t.transact(func(ctx context.Context) error {
				claimed, err := notes.Find(ctx, claim)
				require.NoError(t, err)
				require.Equal(t, []string{"a", "c"}, noteKeys(valuesOf(claimed)))
				isLocked(rival, "c")
				isFree(rival, "d")
				return nil
			})
		})
	}},
	{text: "with SkipLocked eight workers claim each task once", with: features{skipLocked}, check: func(t *trial) {
		const workers, tasks = 8, 1000
		notes := notesWith(t, numberedKeys(tasks)...)
		claims := make([]int, workers)
		require.NoError(t, errors.Join(racers(notes, workers, func(worker int, r racer[note, string]) error {
			for range tasks {
				var claimed []*note
				err := r.store.Transact(t.ctx, func(ctx context.Context) (err error) {
					if claimed, err = r.Find(ctx, query.Query{Where: query.Eq("text", ""), Limit: 20, SkipLocked: true}); err != nil {
						return err
					}
					for _, task := range claimed {
						task.Text = strconv.Itoa(worker)
					}
					return errorOf(r.Batch().Update(claimed...).Save(ctx, allOrNothing))
				})
				if err != nil || len(claimed) == 0 {
					return err
				}
				claims[worker] += len(claimed)
			}
			return nil
		})...))
		require.Zero(t, notes.count(query.Eq("text", "")))
		for worker, n := range claims {
			require.Equal(t, n, notes.count(query.Eq("text", strconv.Itoa(worker))), "the claims of worker %d", worker)
		}
	}},
}

// forceDeadlock runs two transactions that append to the notes a and b in
// opposite orders. Neither asks for its second until both hold their first.
func forceDeadlock(notes collection[note, string], opts contracts.TxOptions) []error {
	t := notes.t
	var holding sync.WaitGroup
	holding.Add(2)
	keys := []string{"a", "b"}
	return together(2, func(i int) error {
		arrive := sync.OnceFunc(holding.Done)
		defer arrive()
		return t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
			first, err := notes.Get(ctx, keys[i])
			if err != nil {
				return err
			}
			arrive()
			holding.Wait()
			second, err := notes.Get(ctx, keys[1-i])
			if err != nil {
				return err
			}
			first.Text += "x"
			second.Text += "x"
			return errors.Join(notes.Update(ctx, first), notes.Update(ctx, second))
		})
	})
}
