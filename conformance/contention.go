package conformance

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// part is a spare part that one caller can take.
type part struct {
	ID      string
	TakenBy string
	Version int64 `concurrency:"token"`
}

func takeFor(caller int) func(*part) error {
	return func(p *part) error {
		if p.TakenBy != "" {
			return errRefused
		}
		p.TakenBy = strconv.Itoa(caller)
		return nil
	}
}

var contentionRules = []rule{
	{text: "of ten batches that pair the same two items one wins and nine are refused", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		checkPairing(t, func(r racer[part, string], keys []string, take func(*part) error) error {
			return errorOf(r.Batch().Mutate(keys[0], take).Mutate(keys[1], take).Save(t.ctx, contracts.BatchOptions{RequireAtomic: true, Attempts: 1}))
		})
	}},
	{text: "of ten transactions that pair the same two items one wins and nine are refused", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		checkPairing(t, func(r racer[part, string], keys []string, take func(*part) error) error {
			return r.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				pair, err := r.GetMany(ctx, keys...)
				if err != nil {
					return err
				}
				if err := errors.Join(take(pair[0]), take(pair[1])); err != nil {
					return err
				}
				return errors.Join(r.Update(ctx, pair[0]), r.Update(ctx, pair[1]))
			})
		})
	}},
	{text: "of racing transitions one is stored with its follow-up and notifies once", with: features{atomicBatch, locks, tokens}, check: func(t *trial) {
		parts, tasks := collectionOf[part, string](t, "part"), notesWith(t)
		owners := &part{ID: "a"}
		parts.add(owners)
		var notified atomic.Int64
		opts := contracts.TxOptions{Flow: strategy.Flow{strategy.Transition(), strategy.Write(parts.name, 1), strategy.Write(tasks.name, 1)}}
		winner := strconv.Itoa(oneWinner(t, together(callers, func(i int) error {
			return t.store.TransactWith(t.ctx, opts, func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { notified.Add(1) })
				return errors.Join(tasks.Add(ctx, &note{ID: strconv.Itoa(i)}), errorOf(parts.Mutate(ctx, "a", takeFor(i))))
			})
		}), errRefused))
		require.ErrorIs(t, parts.Update(t.ctx, owners), contracts.ErrConflict)
		require.Equal(t, int64(1), notified.Load())
		parts.holds(part{"a", winner, 2})
		tasks.holds(note{ID: winner})
	}},
	{text: "transactions that read and then write lose no update", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		require.NoError(t, errors.Join(racers(notes, callers, func(_ int, r racer[note, string]) error {
			return r.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				loaded, err := r.Get(ctx, "a")
				if err != nil {
					return err
				}
				loaded.Text += "x"
				return r.Update(ctx, loaded)
			})
		})...))
		require.Len(t, notes.get("a").Text, callers)
	}},
	{text: "batches never deadlock whatever order their callers used", with: features{atomicBatch, locks}, check: func(t *trial) {
		notes, drafts := notesWith(t, "a", "b"), collectionOf[note, string](t, "draft")
		drafts.add(&note{ID: "a"})
		once := contracts.BatchOptions{RequireAtomic: true, Attempts: 1}
		for _, fresh := range numberedKeys(rounds / 2) {
			require.NoError(t, errors.Join(together(callers, func(i int) error {
				changes := []contracts.Batch{
					notes.Batch().Mutate("a", appendText("x")), notes.Batch().Update(&note{ID: "b"}), drafts.Batch().Upsert(&note{ID: "a"}),
				}
				inserts := []*note{{ID: fresh + "x"}, {ID: fresh + "y"}, {ID: fresh + "z"}}
				if i%2 == 1 {
					slices.Reverse(changes)
					slices.Reverse(inserts)
				}
				return errors.Join(errorOf(notes.Batch().Upsert(inserts...).Save(t.ctx, once)), errorOf(t.store.Save(t.ctx, once, changes...)))
			})...))
		}
		require.Len(t, notes.get("a").Text, callers*rounds/2)
	}},
	{text: "a reader never sees half of an atomic batch", with: features{atomicBatch, tokens}, check: func(t *trial) {
		keys := numberedKeys(4)
		accounts := accountsWith(t, keys...)
		audit := func(r collection[account, string]) error {
			loaded, err := r.GetMany(t.ctx, keys...)
			total := int64(0)
			for _, a := range loaded {
				total += a.Balance
			}
			if err == nil && total != int64(100*len(keys)) {
				return fmt.Errorf("the balances do not add up: %v", valuesOf(loaded))
			}
			return err
		}
		require.NoError(t, errors.Join(racers(accounts, callers, func(i int, r racer[account, string]) error {
			for n := range rounds {
				transfer := r.Batch().Mutate(keys[i%len(keys)], deposit(-7)).Mutate(keys[(i+n)%len(keys)], deposit(7))
				result, err := transfer.Save(t.ctx, allOrNothing)
				if result.Decision.Strategy == strategy.Optimistic && errors.Is(err, contracts.ErrConflict) {
					err = nil
				}
				if err := errors.Join(err, audit(r.collection)); err != nil {
					return err
				}
			}
			return nil
		})...))
		require.NoError(t, audit(accounts.reopened()))
	}},
}

// checkPairing races callers for two parts, half of them naming the parts in the opposite order.
func checkPairing(t *trial, pair func(r racer[part, string], keys []string, take func(*part) error) error) {
	parts := collectionOf[part, string](t, "part")
	race := field(parts, callers)
	for range rounds / 2 {
		parts.add(&part{ID: "a"}, &part{ID: "b"})
		winner := strconv.Itoa(oneWinner(t, race(func(i int, r racer[part, string]) error {
			keys := []string{"a", "b"}
			if i >= callers/2 {
				slices.Reverse(keys)
			}
			return pair(r, keys, takeFor(i))
		}), errRefused))
		parts.holds(part{"a", winner, 2}, part{"b", winner, 2})
		parts.clear()
	}
}
