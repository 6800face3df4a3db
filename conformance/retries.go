package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var retryRules = []rule{
	{text: "only the outermost transaction retries a conflict and only its last attempt counts", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		var outer, inner, effects int
		t.transact(func(ctx context.Context) error {
			outer++
			repokit.AfterCommit(ctx, func() { effects++ })
			require.NoError(t, errorOf(accounts.Mutate(ctx, "a", deposit(1))))
			return t.store.Transact(ctx, func(ctx context.Context) error {
				if inner++; inner < 3 {
					return accounts.Update(ctx, &account{ID: "a"})
				}
				return nil
			})
		})
		require.Equal(t, []int{3, 3, 1}, []int{outer, inner, effects})
		accounts.holds(account{"a", 101, 2})
	}},
	{text: "a retry never takes a debit twice from a struct that was loaded outside", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		outside, attempts := accounts.get("a"), 0
		err := t.store.Transact(t.ctx, func(ctx context.Context) error {
			outside.Balance -= 10
			if err := accounts.Update(ctx, outside); err != nil {
				return err
			}
			if attempts++; attempts == 1 {
				return accounts.Update(ctx, &account{ID: "b"})
			}
			return nil
		})
		require.Equal(t, "b", conflictIn(t, err).Key, "the first attempt's error")
		accounts.holds(untouched("a"), untouched("b"))
	}},
	{text: "a transition gets one attempt unless its call asks for more", with: features{atomicBatch, tokens, locks}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		flow := strategy.Flow{strategy.Transition(), strategy.Write(accounts.name, 1)}
		for asked, want := range map[int]int{0: 1, 2: 2} {
			attempts := 0
			err := t.store.TransactWith(t.ctx, contracts.TxOptions{Flow: flow, Attempts: asked}, func(ctx context.Context) error {
				attempts++
				return accounts.Update(ctx, &account{ID: "a"})
			})
			require.ErrorIs(t, err, contracts.ErrConflict)
			require.Equal(t, want, attempts)
		}
	}},
	{text: "nested work runs no more often than its own Attempts allow", with: features{atomicBatch, tokens, locks}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		flow := strategy.Flow{strategy.Transition(), strategy.Write(accounts.name, 1)}
		runs := 0
		change := func(*account) error { runs++; return nil }
		for name, nested := range map[string]func(context.Context, int) error{
			"Mutate": func(ctx context.Context, n int) error {
				return errorOf(accounts.MutateWith(ctx, "a", contracts.MutateOptions{Transition: true, Attempts: n}, change))
			},
			"MutateWhere": func(ctx context.Context, n int) error {
				return errorOf(accounts.MutateWhere(ctx, query.All(), contracts.BatchOptions{Attempts: n}, change))
			},
			"Transact": func(ctx context.Context, n int) error {
				return t.store.TransactWith(ctx, contracts.TxOptions{Flow: flow, Attempts: n}, func(context.Context) error { return change(nil) })
			},
		} {
			for _, c := range []struct{ outer, inner, want int }{{0, 1, 1}, {0, 2, 2}, {4, 1, 1}, {2, 4, 2}} {
				runs = 0
				err := t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: c.outer}, func(ctx context.Context) error {
					require.NoError(t, nested(ctx, c.inner))
					return accounts.Update(ctx, &account{ID: "a"})
				})
				require.ErrorIs(t, err, contracts.ErrConflict)
				require.Equal(t, c.want, runs, "%s %+v", name, c)
			}
		}
	}},
	{text: "a retry never takes a debit twice from a struct whose first write was refused", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		outside, attempts := accounts.get("a"), 0
		err := t.store.Transact(t.ctx, func(ctx context.Context) error {
			outside.Balance -= 10
			if attempts++; attempts > 1 {
				return accounts.Update(ctx, outside)
			}
			lostRace := accounts.Update(ctx, &account{ID: "b"})
			require.ErrorIs(t, t.store.Transact(ctx, func(ctx context.Context) error {
				require.Error(t, accounts.Add(ctx, &account{ID: "b"}))
				return accounts.Update(ctx, outside)
			}), contracts.ErrDuplicate)
			return lostRace
		})
		require.ErrorIs(t, err, contracts.ErrConflict)
		accounts.holds(untouched("a"), untouched("b"))
	}},
}
