package conformance

import (
	"bytes"
	"log/slog"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

var mutateRules = []rule{
	{text: "Mutate stores the change and returns the stored entity", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		changed, err := accounts.Mutate(t.ctx, "a", func(a *account) error {
			a.Balance, a.Version = 7, 99 // the token is not the callback's to set
			return nil
		})
		require.NoError(t, err)
		require.Equal(t, account{"a", 7, 2}, *changed)
		accounts.holds(*changed)
		require.ErrorIs(t, errorOf(accounts.Mutate(t.ctx, "b", never[*account](t))), contracts.ErrNotFound)
	}},
	{text: "a Mutate whose change fails or panics or alters the key stores nothing", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		for _, opts := range []contracts.MutateOptions{{}, {Payment: true}} {
			calls := 0
			_, err := accounts.MutateWith(t.ctx, "a", opts, func(a *account) error {
				calls++
				a.Balance = 0
				return contracts.ErrConflict
			})
			require.Same(t, contracts.ErrConflict, err, "the change's error, as it is")
			require.Equal(t, 1, calls, "the change's error is never retried")

			_, err = accounts.MutateWith(t.ctx, "a", opts, func(a *account) error {
				a.ID = "b"
				return nil
			})
			require.ErrorIs(t, err, contracts.ErrInvalid)
			require.PanicsWithValue(t, "boom", func() {
				_, _ = accounts.MutateWith(t.ctx, "a", opts, func(*account) error { panic("boom") })
			})
		}
		accounts.holds(untouched("a"))
		require.NoError(t, accounts.DeleteByKey(t.ctx, "a"), "no lock is left behind")
	}},
	{text: "an optimistic Mutate holds no lock and starts over on a conflict", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		change, seen := interrupted(accounts.in(t.secondStore()), 2)
		changed, err := accounts.Mutate(t.ctx, "a", change)
		require.NoError(t, err)
		require.Equal(t, []account{{"a", 100, 1}, {"a", 110, 2}, {"a", 120, 3}}, *seen, "each attempt gets a fresh copy")
		require.Equal(t, account{"a", 121, 4}, *changed)
		accounts.holds(*changed)
	}},
	{text: "a Mutate that loses every attempt is a ConflictError and logs each", with: features{tokens}, check: func(t *trial) {
		var log bytes.Buffer
		rival := accountsWith(t, "a")
		accounts := rival.in(t.secondStore(repokit.WithLogger(slog.New(slog.NewTextHandler(&log, nil)))))
		change, _ := interrupted(rival, 3)
		want := contracts.ConflictError{Collection: accounts.name, Key: "a", Expected: int64(3), Actual: int64(4), Attempts: 3}
		require.Equal(t, want, conflictIn(t, errorOf(accounts.Mutate(t.ctx, "a", change))))
		accounts.holds(account{"a", 130, 4})
		for part, times := range map[string]int{"collection=" + accounts.name: 3, "key=a": 3, "attempt=1": 1, "attempt=2": 1, "attempt=3": 1} {
			require.Equal(t, times, strings.Count(log.String(), part), "%s in the log:\n%s", part, &log)
		}
	}},
	{text: "the number of attempts can be set for a store and for a call", with: features{tokens}, check: func(t *trial) {
		rival := accountsWith(t, "a")
		accounts := rival.in(t.secondStore(repokit.WithAttempts(2)))
		for forCall, want := range map[int]int{0: 2, 1: 1, 4: 4} {
			change, seen := interrupted(rival, 5)
			_, err := accounts.MutateWith(t.ctx, "a", contracts.MutateOptions{Attempts: forCall}, change)
			require.Equal(t, want, conflictIn(t, err).Attempts)
			require.Len(t, *seen, want)
		}
	}},
	{text: "Mutate never resurrects an entity that is deleted meanwhile", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		_, err := accounts.Mutate(t.ctx, "a", func(*account) error { return accounts.DeleteByKey(t.ctx, "a") })
		require.ErrorIs(t, err, contracts.ErrNotFound)
		accounts.holds()
	}},
	{text: "a batch that retries a Mutate never repeats a stored item", with: features{tokens}, without: features{atomicBatch}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		change, _ := interrupted(accounts.in(t.secondStore()), 1)
		batch := accounts.Batch().Mutate("b", deposit(5)).Add(&account{ID: "d"}).Mutate("a", change).Mutate("c", deposit(5))
		result := outcome{added: 1, updated: 3}.check(t)(batch.Save(t.ctx, contracts.BatchOptions{Strategy: strategy.Optimistic}))
		require.Equal(t, 2, result.Attempts)
		accounts.holds(account{"a", 111, 3}, account{"b", 105, 2}, account{"c", 105, 2}, account{"d", 0, 1})
	}},
	{text: "an optimistic batch holds no lock while its changes run and applies each once", with: features{tokens, atomicBatch, locks}, check: func(t *trial) {
		for _, opts := range t.modes() {
			accounts := accountsWith(t, "a", "b")
			change, _ := interrupted(accounts.in(t.secondStore()), 1)
			opts.Strategy = strategy.Optimistic
			result := outcome{updated: 2}.check(t)(accounts.Batch().Mutate("a", change).Mutate("b", deposit(5)).Save(t.ctx, opts))
			require.Equal(t, 2, result.Attempts)
			accounts.holds(account{"a", 111, 3}, account{"b", 105, 2})
			accounts.clear()
		}
	}},
}

// interrupted returns a change that deposits 1, and a list of what it has been
// given. During each of its first few calls the rival deposits 10.
func interrupted(rival collection[account, string], times int) (func(*account) error, *[]account) {
	var seen []account
	return func(a *account) error {
		seen = append(seen, *a)
		a.Balance++
		if len(seen) > times {
			return nil
		}
		return errorOf(rival.MutateWith(rival.t.ctx, a.ID, contracts.MutateOptions{LockTimeout: patience / 10}, deposit(10)))
	}, &seen
}
