package conformance

import (
	"context"
	"errors"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var capabilityRules = []rule{
	{text: "the report names the adapter and is the same on every probe", check: func(t *trial) {
		require.NotEmpty(t, t.report.Adapter)
		notes := notesWith(t, "a")
		probed, err := t.store.Probe(t.ctx)
		require.NoError(t, err)
		require.Equal(t, t.report, probed)
		notes.reopened().holds(note{ID: "a"})
		require.Equal(t, t.report, t.store.Capabilities())
	}},
	{text: "Require refuses at start-up exactly what is not claimed", check: func(t *trial) {
		t.closeStores()
		for _, feature := range (features{atomicBatch, tokens, locks, rowLocks, skipLocked, questionLocks, rawSQL}) {
			adapter, err := t.open(t.ctx)
			require.NoError(t, err, "a store that was refused must have closed its adapter")
			store, err := repokit.New(t.ctx, adapter, repokit.Require(feature))
			if t.report.Require(feature) == nil {
				require.NoError(t, err)
				require.NoError(t, store.Close())
				continue
			}
			notSupported(t, err)
			require.ErrorContains(t, err, string(feature))
		}
	}},
	{text: "without Concurrency a type with a token is ErrNotSupported", without: features{tokens}, check: func(t *trial) {
		notSupported(t, openError[account, string](t, "account"))
	}},
	{text: "without AtomicBatch an atomic batch is ErrNotSupported and changes nothing", without: features{atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a")
		fresh := &note{}
		batch := notes.Batch().Add(fresh).DeleteByKey("a")
		notSupported(t, errorOf(batch.Plan(allOrNothing)))
		notSupported(t, errorOf(batch.Save(t.ctx, allOrNothing)))
		notSupported(t, errorOf(t.store.Save(t.ctx, allOrNothing, batch)))
		notSupported(t, errorOf(notes.Batch().Add(fresh).Save(t.ctx, allOrNothing)))
		notSupported(t, errorOf(notes.DeleteWhere(t.ctx, query.All(), allOrNothing)))
		notSupported(t, errorOf(notes.MutateWhere(t.ctx, query.All(), allOrNothing, never[*note](t))))
		notSupported(t, errorOf(batch.Save(t.ctx, contracts.BatchOptions{Payment: true})))
		require.Zero(t, *fresh)
		notes.holds(note{ID: "a"})
		outcome{added: 1, deleted: 1}.check(t)(batch.Save(t.ctx, bestEffort))
	}},
	{text: "without AtomicBatch Transact is ErrNotSupported and calls nothing", without: features{atomicBatch}, check: func(t *trial) {
		notSupported(t, t.store.Transact(t.ctx, never[context.Context](t)))
		readOnly := contracts.TxOptions{Flow: strategy.Flow{strategy.Read("note")}}
		notSupported(t, t.store.TransactWith(t.ctx, readOnly, never[context.Context](t)))
	}},
	{text: "without locks a Mutate of a type with no token is ErrNotSupported", without: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		notSupported(t, errorOf(notes.Mutate(t.ctx, "a", never[*note](t))))
		for _, mode := range t.modes() {
			notSupported(t, errorOf(notes.Batch().Add(&note{ID: "b"}).Mutate("a", never[*note](t)).Save(t.ctx, mode)))
			notSupported(t, errorOf(notes.MutateWhere(t.ctx, query.All(), mode, never[*note](t))))
		}
		notes.holds(note{ID: "a"})
	}},
	{text: "without locks a transaction cannot read and then write a type with no token", with: features{atomicBatch}, without: features{locks}, check: func(t *trial) {
		notes := notesWith(t, "a")
		notSupported(t, t.store.Transact(t.ctx, func(ctx context.Context) error {
			return errors.Join(errorOf(notes.Get(ctx, "a")), notes.Update(ctx, &note{"a", "changed"}))
		}))
		notes.holds(note{ID: "a"})
	}},
	{text: "without locks work that must wait its turn is ErrNotSupported", with: features{tokens}, without: features{locks}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		change := never[*account](t)
		for _, opts := range []contracts.BatchOptions{{Payment: true}, {Transition: true}, {Strategy: strategy.Pessimistic}} {
			batch := accounts.Batch().Mutate("a", change).DeleteByKey("b")
			notSupported(t, errorOf(batch.Plan(opts)))
			notSupported(t, errorOf(batch.Save(t.ctx, opts)))
		}
		for _, opts := range []contracts.MutateOptions{{Transition: true}, {Strategy: strategy.Pessimistic}} {
			notSupported(t, errorOf(accounts.MutateWith(t.ctx, "a", opts, change)))
		}
		for _, opts := range []contracts.TxOptions{{Strategy: strategy.Pessimistic}, {Flow: strategy.Flow{strategy.Transition(), strategy.Write(accounts.name, 1)}}} {
			notSupported(t, t.store.TransactWith(t.ctx, opts, never[context.Context](t)))
		}
		accounts.holds(untouched("a"), untouched("b"))

		wallets := collectionOf[wallet, string](t, "wallet")
		notSupported(t, errorOf(wallets.Batch().Add(&wallet{ID: "a"}, &wallet{ID: "b"}).Save(t.ctx, bestEffort)))
		wallets.holds()
	}},
	{text: "without locks other work runs under token checks and says so", with: features{tokens}, without: features{locks}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		result := accounts.save(accounts.Batch().Mutate("a", deposit(1)).Mutate("b", deposit(2)), bestEffort)
		require.Equal(t, strategy.Decision{Strategy: strategy.Optimistic, Rule: strategy.RuleMultiEntity, Fallback: true}, result.Decision)
		result = accounts.save(accounts.Batch().Mutate("a", deposit(1)), contracts.BatchOptions{Payment: true})
		require.Equal(t, strategy.Decision{Strategy: strategy.Optimistic, Rule: strategy.RulePayment, Fallback: true}, result.Decision)
		accounts.holds(account{"a", 102, 3}, account{"b", 102, 2})
	}},
	{text: "without SkipLocked a query that asks for it is ErrNotSupported", without: features{skipLocked}, check: func(t *trial) {
		notes := notesWith(t, "a")
		claim := func(ctx context.Context) error { return errorOf(notes.Find(ctx, query.Query{SkipLocked: true})) }
		notSupported(t, claim(t.ctx))
		notSupported(t, t.store.Transact(t.ctx, claim))
	}},
	{text: "without RawSQL Store.SQL is ErrNotSupported and calls nothing", without: features{rawSQL}, check: func(t *trial) {
		lend := func(ctx context.Context) error { return t.store.SQL(ctx, never[contracts.DBTX](t)) }
		notSupported(t, lend(t.ctx))
		notSupported(t, t.store.Transact(t.ctx, lend))
	}},
}

func notSupported(t *trial, err error) {
	t.Helper()
	require.ErrorIs(t, err, contracts.ErrNotSupported)
	require.ErrorIs(t, err, errors.ErrUnsupported)
}
