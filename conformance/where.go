package conformance

import (
	"context"
	"errors"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var whereRules = []rule{
	{text: "DeleteWhere deletes exactly the entities that match", check: func(t *trial) {
		for _, mode := range t.modes() {
			c := products(t)
			outcome{}.check(t)(c.DeleteWhere(t.ctx, query.In("id"), mode))
			outcome{deleted: 6}.check(t)(c.DeleteWhere(t.ctx, query.Ne("stock", 10), mode))
			require.Equal(t, "aeg", word(c.all()))
			outcome{deleted: 3}.check(t)(c.DeleteWhere(t.ctx, query.All(), mode))
			c.holds()
		}
	}},
	{text: "a zero filter changes nothing and is ErrInvalid", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		require.ErrorIs(t, errorOf(accounts.DeleteWhere(t.ctx, query.Filter{}, bestEffort)), contracts.ErrInvalid)
		require.ErrorIs(t, errorOf(accounts.MutateWhere(t.ctx, query.Filter{}, bestEffort, never[*account](t))), contracts.ErrInvalid)
		accounts.holds(untouched("a"))
	}},
	{text: "MutateWhere changes each match once and counts as multi-entity", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		outcome{updated: 2}.check(t)(accounts.MutateWhere(t.ctx, query.And(query.Ge("balance", 100), query.Ne("id", "b")), bestEffort, deposit(1)))
		result := outcome{updated: 1}.check(t)(accounts.MutateWhere(t.ctx, query.Eq("id", "a"), bestEffort, deposit(1)))
		require.Equal(t, strategy.RuleMultiEntity, result.Decision.Rule)
		accounts.holds(account{"a", 102, 3}, untouched("b"), account{"c", 101, 2})
	}},
	{text: "a change that fails in MutateWhere fails as it does in a batch", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		allButB := func(a *account) error {
			if a.Balance++; a.ID == "b" {
				return errRefused
			}
			return nil
		}
		if t.report.AtomicBatch {
			outcome{skipped: 2, failed: failures{1: errRefused}}.check(t)(accounts.MutateWhere(t.ctx, query.All(), allOrNothing, allButB))
		}
		outcome{updated: 2, failed: failures{1: errRefused}}.check(t)(accounts.MutateWhere(t.ctx, query.All(), bestEffort, allButB))
		accounts.holds(account{"a", 101, 2}, untouched("b"), account{"c", 101, 2})
	}},
	{text: "MutateWhere leaves an entity that stops matching before it is written", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		change, _ := interrupted(accounts.in(t.secondStore()), 1)
		result, err := accounts.MutateWhere(t.ctx, query.Eq("balance", 100), contracts.BatchOptions{Strategy: strategy.Optimistic}, change)
		require.NoError(t, err)
		require.Equal(t, 1, result.Updated)
		accounts.holds(account{"a", 110, 2}, account{"b", 101, 2})
	}},
	{text: "an atomic MutateWhere changes the others when an entity is deleted meanwhile", with: features{tokens, rowLocks, atomicBatch}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		opts := contracts.BatchOptions{RequireAtomic: true, Strategy: strategy.Optimistic}
		outcome{updated: 2, skipped: 1}.check(t)(accounts.MutateWhere(t.ctx, query.All(), opts, func(a *account) error {
			if a.Balance++; a.ID == "a" {
				require.NoError(t, accounts.DeleteByKey(t.ctx, "a"))
			}
			return nil
		}))
		accounts.holds(account{"b", 101, 2}, account{"c", 101, 2})
	}},
	{text: "work that waits for a batch that deletes a key and adds it again finds the new entity", with: features{locks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		rival, waited := notes.in(t.secondStore()), make(chan error, 2)
		t.transact(func(ctx context.Context) error {
			err := errorOf(notes.Batch().DeleteByKey("a").Add(&note{"a", "new"}).Save(ctx, allOrNothing))
			go func() { waited <- errorOf(rival.Mutate(t.ctx, "a", appendText("+"))) }()
			go func() { waited <- errorOf(rival.MutateWhere(t.ctx, query.All(), bestEffort, appendText("+"))) }()
			time.Sleep(briefly) // the rule holds either way, but is harder to keep for a call that is waiting
			return err
		})
		require.NoError(t, errors.Join(<-waited, <-waited))
		notes.holds(note{"a", "new++"})
	}},
	{text: "DeleteWhere leaves an entity that stops matching while it waits", with: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		rival, waited := notes.in(t.secondStore()), make(chan error, 1)
		_, err := notes.Mutate(t.ctx, "a", func(n *note) error {
			go func() { waited <- errorOf(rival.DeleteWhere(t.ctx, query.Eq("text", ""), bestEffort)) }()
			time.Sleep(briefly) // the rule holds either way, but is harder to keep for a call that is waiting
			n.Text = "keep"
			return nil
		})
		require.NoError(t, err)
		require.NoError(t, <-waited)
		notes.holds(note{"a", "keep"})
	}},
	{text: "racing calls of MutateWhere change each entity once", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, numberedKeys(20)...)
		require.NoError(t, errors.Join(racers(accounts, callers, func(_ int, r racer[account, string]) error {
			return errorOf(r.MutateWhere(t.ctx, query.Eq("balance", 100), bestEffort, deposit(1)))
		})...))
		require.Equal(t, 20, accounts.count(query.And(query.Eq("balance", 101), query.Eq("version", 2))))
	}},
}
