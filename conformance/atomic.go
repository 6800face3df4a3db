package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

var atomicRules = []rule{
	{text: "an atomic batch that fails stores nothing", with: features{atomicBatch}, check: func(t *trial) {
		notes, members := notesWith(t, "a", "b", "c"), membersWith(t, member{"a", "x"})
		good := notes.Batch().Add(&note{ID: "d"}).Update(&note{"a", "updated"}).Upsert(&note{"b", "upserted"}).DeleteByKey("c")
		for cause, bad := range map[error]contracts.Batch{
			contracts.ErrDuplicate: members.Batch().Add(&member{"a", "y"}),
			contracts.ErrNotFound:  members.Batch().DeleteByKey("b"),
			contracts.ErrInvalid:   members.Batch().Add(&member{"b", "\xff"}),
		} {
			result := outcome{skipped: 4, failed: failures{4: cause}}.check(t)(t.store.Save(t.ctx, allOrNothing, good, bad))
			require.True(t, result.Atomic)
			notes.holds(note{ID: "a"}, note{ID: "b"}, note{ID: "c"})
		}
		notes.reopened().holds(note{ID: "a"}, note{ID: "b"}, note{ID: "c"})
	}},
	{text: "an atomic batch reports the first failure in queue order", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		for cause, batch := range map[error]contracts.IBatchSet[account, string]{
			contracts.ErrConflict:  accounts.Batch().Update(accounts.get("b"), &account{ID: "c"}, &account{ID: "A"}),
			contracts.ErrDuplicate: accounts.Batch().Add(&account{ID: "z"}, &account{ID: "c"}, &account{ID: "a"}),
			contracts.ErrNotFound:  accounts.Batch().DeleteByKey("c", "z").Mutate("a", refuse),
			errRefused:             accounts.Batch().Mutate("c", deposit(1)).Mutate("b", refuse).Add(&account{ID: "a"}),
		} {
			outcome{skipped: 2, failed: failures{1: cause}}.check(t)(batch.Save(t.ctx, allOrNothing))
		}
		batch := accounts.Batch().Add(&account{ID: "a"}, &account{ID: "\x00"})
		outcome{skipped: 1, failed: failures{0: contracts.ErrDuplicate}}.check(t)(batch.Save(t.ctx, allOrNothing))
		accounts.holds(untouched("a"), untouched("b"), untouched("c"))
	}},
	{text: "after a failed atomic batch the structs are as they were and can be saved again", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts, tickets := accountsWith(t, "a"), collectionOf[ticket, int64](t, "ticket")
		loaded, fresh, numbered := accounts.get("a"), &account{}, &ticket{}
		batches := []contracts.Batch{tickets.Batch().Add(numbered), accounts.Batch().Update(loaded).Add(fresh).DeleteByKey("late")}
		outcome{skipped: 3, failed: failures{3: contracts.ErrNotFound}}.check(t)(t.store.Save(t.ctx, allOrNothing, batches...))
		require.Equal(t, []any{untouched("a"), account{}, ticket{}}, []any{*loaded, *fresh, *numbered})

		accounts.add(&account{ID: "late"})
		outcome{added: 2, updated: 1, deleted: 1}.check(t)(t.store.Save(t.ctx, allOrNothing, batches...))
		require.ElementsMatch(t, []account{*fresh, {"a", 100, 2}}, accounts.all())
		tickets.holds(*numbered)
	}},
	{text: "an atomic batch that is cancelled half-way stores nothing", with: features{atomicBatch, tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a")
		ctx, cancel := context.WithCancel(t.ctx)
		defer cancel()
		added := &account{ID: "b"}
		result, err := accounts.Batch().Add(added).Mutate("b", deposit(1)).Mutate("a", func(*account) error {
			cancel()
			return nil
		}).Save(ctx, allOrNothing)
		require.ErrorIs(t, err, context.Canceled)
		require.Equal(t, []int{0, 0, 3}, []int{result.Added, result.Updated, result.Failed + result.Skipped})
		require.Zero(t, added.Version)
		accounts.holds(untouched("a"))
	}},
	{text: "a payment batch is always atomic", with: features{atomicBatch, tokens, locks}, check: func(t *trial) {
		accounts, wallets := accountsWith(t, "a"), collectionOf[wallet, string](t, "wallet")
		want := outcome{skipped: 1, failed: failures{1: contracts.ErrNotFound}}
		result := want.check(t)(accounts.Batch().Mutate("a", deposit(-5)).Mutate("b", deposit(5)).Save(t.ctx, contracts.BatchOptions{Payment: true}))
		require.True(t, result.Atomic)
		result = want.check(t)(wallets.Batch().Add(&wallet{ID: "a"}).DeleteByKey("b").Save(t.ctx, bestEffort))
		require.True(t, result.Atomic)
		accounts.holds(untouched("a"))
		wallets.holds()
	}},
}
