package conformance

import (
	"context"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var lockRules = []rule{
	{text: "pessimistic work holds its locks while its change runs", with: features{locks, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		rival := accounts.in(t.impatientStore())
		for rule, opts := range map[strategy.Rule]contracts.BatchOptions{
			strategy.RuleOverride:   {Strategy: strategy.Pessimistic},
			strategy.RulePayment:    {Payment: true},
			strategy.RuleTransition: {Transition: true},
		} {
			result := accounts.save(accounts.Batch().Mutate("a", func(*account) error {
				isLocked(rival, "a")
				return nil
			}), opts)
			require.Equal(t, strategy.Decision{Strategy: strategy.Pessimistic, Rule: rule}, result.Decision)
		}
		accounts.holds(account{"a", 100, 4})
		isFree(rival, "a")
	}},
	{text: "a batch locks every entity that it touches before its first change runs", with: features{locks, tokens}, check: func(t *trial) {
		keys := numberedKeys(101)
		accounts, notes := accountsWith(t, keys...), notesWith(t, "n")
		impatient := t.impatientStore()
		rivalAccounts, rivalNotes := accounts.in(impatient), notes.in(impatient)
		for rule, rows := range map[strategy.Rule]int{strategy.RuleMultiEntity: 99, strategy.RuleHighRowImpact: 100} {
			others, err := accounts.GetMany(t.ctx, keys[1:rows]...)
			require.NoError(t, err)
			batch := accounts.Batch().Mutate(keys[0], func(*account) error {
				isLocked(rivalAccounts, keys[rows-1])
				isLocked(rivalNotes, "n")
				return nil
			}).Update(others...)
			result := outcome{updated: rows + 1}.check(t)(t.store.Save(t.ctx, bestEffort, batch, notes.Batch().Update(&note{ID: "n"})))
			require.Equal(t, strategy.Decision{Strategy: strategy.Pessimistic, Rule: rule}, result.Decision)
		}
	}},
	{text: "a Mutate of a type with no token takes locks", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rival := notes.in(t.impatientStore())
		result := notes.save(notes.Batch().Mutate("a", func(n *note) error {
			isLocked(rival, "a")
			n.Text = "changed"
			return nil
		}), bestEffort)
		require.Equal(t, strategy.Decision{Strategy: strategy.Pessimistic, Rule: strategy.RuleNoToken}, result.Decision)
		_, err := notes.MutateWith(t.ctx, "a", contracts.MutateOptions{Strategy: strategy.Optimistic}, never[*note](t))
		require.ErrorIs(t, err, contracts.ErrInvalid)
		notes.holds(note{"a", "changed"})
	}},
	{text: "every wait for a lock ends in ErrLockTimeout and stores nothing", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		impatient := t.impatientStore()
		rival := notes.in(impatient)
		whileLocked(notes, "b", func() {
			late := &note{"b", "late"}
			errs := map[string]error{
				"Update":      rival.Update(t.ctx, late),
				"Upsert":      rival.Upsert(t.ctx, late),
				"DeleteByKey": rival.DeleteByKey(t.ctx, "b"),
				"Mutate":      errorOf(rival.Mutate(t.ctx, "b", never[*note](t))),
				"Save":        errorOf(rival.Batch().Update(&note{"a", "late"}, late).Save(t.ctx, bestEffort)),
				"DeleteWhere": errorOf(rival.DeleteWhere(t.ctx, query.All(), bestEffort)),
			}
			for name, err := range errs {
				require.ErrorIs(t, err, contracts.ErrLockTimeout, name)
				require.ErrorContains(t, err, "try again", name)
			}
			require.Equal(t, int64(len(errs)), impatient.Stats().LockTimeouts)
			require.Zero(t, impatient.Stats().Retries, "a lock timeout is not retried")
		})
		notes.holds(note{ID: "a"}, note{ID: "b"})
	}},
	{text: "a call's lock timeout holds for that call alone", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rival := notes.in(t.secondStore())
		waited := make(chan error, 1)
		whileLocked(notes, "a", func() {
			_, err := rival.MutateWith(t.ctx, "a", contracts.MutateOptions{LockTimeout: briefly}, never[*note](t))
			require.ErrorIs(t, err, contracts.ErrLockTimeout)
			go func() { waited <- rival.Update(t.ctx, &note{"a", "waited"}) }()
			time.Sleep(4 * briefly) // long enough for a timeout that was left behind to strike
		})
		require.NoError(t, <-waited)
		notes.holds(note{"a", "waited"})
	}},
	{text: "a wait for a lock ends with its context", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rivals := []collection[note, string]{notes, notes.in(t.secondStore())}
		whileLocked(notes, "a", func() {
			for _, rival := range rivals {
				ctx, cancel := context.WithTimeout(t.ctx, briefly)
				_, err := rival.Mutate(ctx, "a", never[*note](t))
				cancel()
				require.ErrorIs(t, err, context.DeadlineExceeded)
			}
		})
		for _, rival := range rivals {
			require.NoError(t, errorOf(rival.Mutate(t.ctx, "a", appendText("x"))))
		}
		notes.holds(note{"a", "xx"})
	}},
	{text: "a lock does not hold up a plain read", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		reader := notes.in(t.secondStore())
		whileLocked(notes, "a", func() {
			require.Equal(t, notes.get("a"), reader.get("a"))
			reader.holds(note{ID: "a"})
		})
	}},
	{text: "a checked write that waited for a lock sees the winner's token", with: features{locks, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		rival := accounts.in(t.secondStore())
		stale, waited := rival.get("a"), make(chan error, 1)
		whileLocked(accounts, "a", func() {
			go func() { waited <- rival.Update(t.ctx, stale) }()
			time.Sleep(briefly) // the rule holds either way, but is harder to keep for a write that is waiting
		})
		assert.Equal(t, int64(2), conflictIn(t, <-waited).Actual)
		accounts.holds(account{"a", 100, 2})
	}},
}

// whileLocked calls meanwhile during a pessimistic Mutate of the entity.
func whileLocked[T any](c collection[T, string], key string, meanwhile func()) {
	c.t.Helper()
	_, err := c.MutateWith(c.t.ctx, key, contracts.MutateOptions{Strategy: strategy.Pessimistic}, func(*T) error {
		meanwhile()
		return nil
	})
	require.NoError(c.t, err)
}

// isLocked checks that a repository of an impatient store cannot write the entity.
func isLocked[T any](rival collection[T, string], key string) {
	rival.t.Helper()
	require.ErrorIs(rival.t, rival.Update(rival.t.ctx, rival.get(key)), contracts.ErrLockTimeout, "%s must be locked", key)
}

// isFree checks that the entity can be locked, and leaves it unchanged.
func isFree[T any](rival collection[T, string], key string) {
	rival.t.Helper()
	opts := contracts.MutateOptions{Strategy: strategy.Pessimistic, LockTimeout: patience / 10}
	require.ErrorIs(rival.t, errorOf(rival.MutateWith(rival.t.ctx, key, opts, refuse)), errRefused, "%s must not be locked", key)
}
