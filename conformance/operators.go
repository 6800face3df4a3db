package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

var operatorRules = []rule{
	{text: "Stats counts commits and conflicts and retries", with: features{tokens}, check: func(t *trial) {
		rival, store := accountsWith(t, "a"), t.secondStore()
		accounts := rival.in(store)
		change, _ := interrupted(rival, 2)
		require.NoError(t, errorOf(accounts.Mutate(t.ctx, "a", change)))
		require.ErrorIs(t, accounts.Update(t.ctx, &account{ID: "a"}), contracts.ErrConflict)
		accounts.add(&account{ID: "b"}, &account{ID: "c"})
		stats := store.Stats()
		require.Equal(t, repokit.Stats{Commits: 2, Conflicts: 3, Retries: 2, LockWait: stats.LockWait}, stats)
	}},
	{text: "the observer gets one event for each operation and it holds the wait for locks", with: features{locks}, check: func(t *trial) {
		var events []repokit.Event
		store := t.secondStore(repokit.WithObserver(func(_ context.Context, e repokit.Event) { events = append(events, e) }))
		notes := notesWith(t, "a")
		observed := notes.in(store)
		whileLocked(notes, "a", func() {
			_, err := observed.MutateWith(t.ctx, "a", contracts.MutateOptions{LockTimeout: briefly}, never[*note](t))
			require.ErrorIs(t, err, contracts.ErrLockTimeout)
		})
		observed.get("a")

		require.Len(t, events, 2)
		timedOut, read := events[0], events[1]
		require.Equal(t,
			[]any{"mutate", notes.name, strategy.RuleNoToken, 1, true},
			[]any{timedOut.Op, timedOut.Collection, timedOut.Decision.Rule, timedOut.Attempts, errors.Is(timedOut.Err, contracts.ErrLockTimeout)})
		require.GreaterOrEqual(t, timedOut.LockWait, briefly/2)
		require.GreaterOrEqual(t, timedOut.Duration, timedOut.LockWait)
		require.GreaterOrEqual(t, store.Stats().LockWait, timedOut.LockWait)
		require.Equal(t, "get", read.Op)
		require.NoError(t, read.Err)
		require.True(t, read.Start.After(timedOut.Start))
	}},
}
