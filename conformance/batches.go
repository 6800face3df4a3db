package conformance

import (
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var batchRules = []rule{
	{text: "a batch stores every kind of operation and counts it", with: features{tokens}, check: func(t *trial) {
		for _, mode := range t.modes() {
			accounts := accountsWith(t, "a", "b", "c", "d", "e")
			added, updated, upserted := &account{ID: "f"}, accounts.get("a"), &account{ID: "b"}
			batch := accounts.Batch().Add(added).Update(updated).Upsert(upserted).Delete(accounts.get("c")).DeleteByKey("d").Mutate("e", deposit(5))
			updated.Balance = 1 // entities are read at Save
			planned, err := batch.Plan(mode)
			require.NoError(t, err)
			result := outcome{added: 1, updated: 2, upserted: 1, deleted: 2}.check(t)(batch.Save(t.ctx, mode))
			require.Equal(t, planned, result.Decision)
			require.Equal(t, mode.RequireAtomic, result.Atomic)
			require.Equal(t, 1, result.Attempts)
			require.Equal(t, []account{{"a", 1, 2}, {"b", 0, 2}, {"f", 0, 1}}, []account{*updated, *upserted, *added})
			accounts.holds(*updated, *upserted, account{"e", 105, 2}, *added)
			require.ErrorIs(t, errorOf(batch.Save(t.ctx, mode)), contracts.ErrInvalid, "saving a stored batch again")
			accounts.clear()
		}
	}},
	{text: "an empty batch succeeds", check: func(t *trial) {
		for _, mode := range t.modes() {
			outcome{}.check(t)(notesWith(t).Batch().Save(t.ctx, mode))
			outcome{}.check(t)(t.store.Save(t.ctx, mode))
		}
	}},
	{text: "operations on one key are applied in queue order", check: func(t *trial) {
		for _, mode := range t.modes() {
			notes := notesWith(t, "c")
			batch := notes.Batch().
				Add(&note{"a", "1"}).Update(&note{"a", "2"}, &note{"c", "2"}, &note{"a", "3"}).
				Upsert(&note{"b", "1"}, &note{"b", "2"}, &note{"d", "1"}).
				DeleteByKey("c", "d").Add(&note{"c", "again"})
			outcome{added: 2, updated: 3, upserted: 3, deleted: 2}.check(t)(batch.Save(t.ctx, mode))
			notes.holds(note{"a", "3"}, note{"b", "2"}, note{"c", "again"})
			notes.clear()
		}
	}},
	{text: "a best-effort batch stores the good items and names each bad one", check: func(t *trial) {
		notes := notesWith(t, "a", "b")
		batch := notes.Batch().
			Add(&note{"c", "first"}, &note{"a", "taken"}, &note{"c", "second"}).
			Update(&note{"x", "missing"}, &note{"a", "updated"}).
			DeleteByKey("b", "b", "y").
			Upsert(&note{"d", "nul \x00"}, &note{"e", "upserted"})
		result := outcome{added: 1, updated: 1, deleted: 1, upserted: 1, failed: failures{
			1: contracts.ErrDuplicate, 2: contracts.ErrDuplicate, 3: contracts.ErrNotFound,
			6: contracts.ErrNotFound, 7: contracts.ErrNotFound, 8: contracts.ErrInvalid,
		}}.check(t)(batch.Save(t.ctx, bestEffort))
		failure := result.Failures[2]
		require.Equal(t, contracts.ItemError{Index: 3, Op: contracts.OpUpdate, Collection: notes.name, Key: "x", Err: failure.Err}, failure)
		notes.reopened().holds(note{"a", "updated"}, note{"c", "first"}, note{"e", "upserted"})
	}},
	{text: "within a batch a token follows the pointer", with: features{tokens}, check: func(t *trial) {
		for _, mode := range t.modes() {
			accounts := accountsWith(t, "a", "b")
			a, b, c := accounts.get("a"), &account{ID: "b"}, &account{ID: "c"}
			accounts.save(accounts.Batch().Update(a, a).Upsert(b, b).Add(c).Update(c, b).Mutate("a", deposit(1)).Mutate("c", deposit(1)), mode)
			require.Equal(t, []account{{"a", 100, 3}, {"b", 0, 4}, {"c", 0, 2}}, []account{*a, *b, *c})
			accounts.holds(account{"a", 101, 4}, *b, account{"c", 1, 3})
			accounts.clear()
		}
	}},
	{text: "a struct that a batch writes twice ends with the stored string token", with: features{tokens}, check: func(t *trial) {
		docs := collectionOf[versioned[string], string](t, "doc")
		for _, mode := range t.modes() {
			a, b := &versioned[string]{ID: "a"}, &versioned[string]{ID: "b"}
			docs.save(docs.Batch().Upsert(a, a).Add(b).Update(b), mode)
			docs.holds(*a, *b)
			docs.clear()
		}
	}},
	{text: "an item that fails does not undo what a later one gives the same struct", with: features{tokens}, check: func(t *trial) {
		type numberedAccount struct {
			ID      int64
			Version int64 `concurrency:"token"`
		}
		accounts, numbered := accountsWith(t), collectionOf[numberedAccount, int64](t, "numbered")
		a, n := &account{}, &numberedAccount{}
		outcome{added: 2, failed: failures{0: contracts.ErrNotFound, 2: contracts.ErrNotFound}}.check(t)(t.store.Save(t.ctx, bestEffort,
			accounts.Batch().Update(a).Add(a), numbered.Batch().Update(n).Add(n)))
		require.Equal(t, []int64{1, 1}, []int64{a.Version, n.Version})
		accounts.holds(*a)
		numbered.holds(*n)
	}},
	{text: "within a batch a second copy of an entity is stale", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b")
		first, second, b := accounts.get("a"), accounts.get("a"), accounts.get("b")
		batch := accounts.Batch().Update(first, second).Mutate("b", deposit(1)).Update(b)
		outcome{updated: 2, failed: failures{1: contracts.ErrConflict, 3: contracts.ErrConflict}}.check(t)(batch.Save(t.ctx, bestEffort))
		require.Equal(t, []account{untouched("a"), untouched("b")}, []account{*second, *b})
		accounts.holds(account{"a", 100, 2}, account{"b", 101, 2})
	}},
	{text: "a Mutate in a batch sees what the items before it stored and no more", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, "a", "b", "c")
		batch := accounts.Batch().
			Update(&account{"a", 0, 9}).Mutate("a", deposit(1)).
			Add(&account{ID: "b"}).Mutate("b", refuse).Mutate("b", deposit(2)).
			DeleteByKey("c").Mutate("c", never[*account](t))
		outcome{updated: 2, deleted: 1, failed: failures{
			0: contracts.ErrConflict, 2: contracts.ErrDuplicate, 3: errRefused, 6: contracts.ErrNotFound,
		}}.check(t)(batch.Save(t.ctx, bestEffort))
		accounts.holds(account{"a", 101, 2}, account{"b", 102, 2})
	}},
	{text: "one stale item among a thousand is named", with: features{tokens}, check: func(t *trial) {
		accounts := accountsWith(t, numberedKeys(1000)...)
		loaded := accounts.all()
		require.NoError(t, accounts.Update(t.ctx, new(loaded[699])))
		batch := accounts.Batch().Update(pointersTo(loaded)...)
		stale := failures{699: contracts.ErrConflict}
		if t.report.AtomicBatch {
			outcome{skipped: 999, failed: stale}.check(t)(batch.Save(t.ctx, allOrNothing))
			require.Equal(t, 999, accounts.count(query.Eq("version", 1)))
		}
		outcome{updated: 999, failed: stale}.check(t)(batch.Save(t.ctx, bestEffort))
		require.Equal(t, 1000, accounts.count(query.Eq("version", 2)))
		require.Equal(t, []int64{2, 1, 2}, []int64{loaded[698].Version, loaded[699].Version, loaded[700].Version})
	}},
	{text: "a batch that stored nothing can be saved again", check: func(t *trial) {
		notes := notesWith(t)
		batch := notes.Batch().Update(&note{"a", "1"}, &note{"b", "2"})
		outcome{failed: failures{0: contracts.ErrNotFound, 1: contracts.ErrNotFound}}.check(t)(batch.Save(t.ctx, bestEffort))
		notes.add(&note{ID: "a"}, &note{ID: "b"})
		outcome{updated: 2}.check(t)(batch.Save(t.ctx, bestEffort))
		notes.holds(note{"a", "1"}, note{"b", "2"})
	}},
	{text: "Store.Save runs batches of several types as one", check: func(t *trial) {
		notes, members := notesWith(t, "a"), membersWith(t, member{"a", "x"})
		result := outcome{added: 2, deleted: 1, failed: failures{1: contracts.ErrDuplicate}}.check(t)(t.store.Save(t.ctx, bestEffort,
			notes.Batch().Add(&note{ID: "b"}),
			members.Batch().Add(&member{"b", "x"}, &member{"c", "y"}),
			notes.Batch().DeleteByKey("a")))
		require.Equal(t, members.name, result.Failures[0].Collection)
		notes.holds(note{ID: "b"})
		members.holds(member{"a", "x"}, member{"c", "y"})
	}},
	{text: "a batch of more than 65535 values is stored and is still atomic", check: func(t *trial) {
		type wide struct{ ID, A, B, C, D, E, F, G, H, I, J, K, L, M, N, O, P, Q, R, S, T, U, V, W, X, Y, Z int }
		const columns = 27
		rows := make([]wide, 1<<16/columns+1)
		for i := range rows {
			rows[i] = wide{ID: i + 1, Z: i}
		}
		wides := collectionOf[wide, int](t, "wide")
		if t.report.AtomicBatch {
			batch := wides.Batch().Add(pointersTo(rows)...).Update(&wide{ID: -1})
			outcome{skipped: len(rows), failed: failures{len(rows): contracts.ErrNotFound}}.check(t)(batch.Save(t.ctx, allOrNothing))
			wides.holds()
		}
		batch := wides.Batch().Add(pointersTo(rows)...)
		outcome{added: len(rows)}.check(t)(batch.Save(t.ctx, contracts.BatchOptions{RequireAtomic: t.report.AtomicBatch}))
		require.Equal(t, len(rows), wides.count(query.All()))
		require.Equal(t, rows[len(rows)-1], *wides.get(len(rows)))
	}},
}
