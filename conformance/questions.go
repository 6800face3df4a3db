package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// No row answers the questions of these rules, so that no row lock can stand in for that of a question.
var questionRules = []rule{
	{text: "every read by filter takes turns with one that asks the same", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		for _, where := range []query.Filter{room(1), query.All()} {
			for name, read := range readsOf(where).each {
				first.holding(read, func() { second.waits(counts(where), "Count after %s", name) })
				first.holding(counts(where), func() { second.waits(read, "%s after Count", name) })
			}
		}
	}},
	{text: "every read of a missing key takes turns with one that asks for that key", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t, booking{ID: "stored"})
		key := query.Eq("id", "a")
		for name, read := range (steps{
			"Get": misses("a"),
			"GetMany": expecting(contracts.ErrNotFound, func(ctx context.Context, d desk) error {
				return errorOf(d.GetMany(ctx, "stored", "b", "a"))
			}),
			"Mutate": expecting(contracts.ErrNotFound, func(ctx context.Context, d desk) error {
				return errorOf(d.Mutate(ctx, "a", never[*booking](t)))
			}),
			"Find by key":           finds(key),
			"Count by key and more": counts(query.And(room(1), key)),
		}).each {
			first.holding(read, func() { second.waits(misses("a"), "Get after %s", name) })
			first.holding(misses("a"), func() { second.waits(read, "%s after Get", name) })
		}
	}},
	{text: "a question is the same however its filter is spelled", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		first.holding(counts(query.And(room(1), night(2))), func() {
			for name, where := range map[string]query.Filter{
				"in another order":    query.And(night(2), room(1)),
				"nested":              query.And(query.And(query.All(), night(2)), query.Or(query.And(room(1)))),
				"repeated":            query.And(room(1), night(2), room(1)),
				"with other Go types": query.And(query.Eq("room", int64(1)), query.Eq("night", uint8(2))),
				"with an In of one":   query.And(query.In("room", 1), night(2)),
				"with a range":        query.And(room(1), query.Gt("id", "a"), night(2)),
				"with IsNull and Not": query.And(room(1), query.IsNull("guest"), query.Not(query.Eq("id", "a")), night(2)),
			} {
				second.waits(counts(where), name)
			}
		})
	}},
	{text: "filters without an equality all ask about the collection", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		first.holding(finds(query.Gt("night", 3)), func() {
			for _, where := range []query.Filter{query.All(), query.Lt("room", 9), query.IsNull("guest"), query.Not(room(1))} {
				second.waits(counts(where), "%v", where)
			}
		})
	}},
	{text: "In and Or take turns with each of their members", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		for _, pair := range [][2]query.Filter{
			{query.In("room", 1, 2, 3), room(2)},
			{query.In("room", 1, 2), query.In("room", 3, 2)},
			{query.Or(room(1), night(2)), night(2)},
			{query.And(query.In("room", 1, 2), query.Or(night(3), night(4))), query.And(night(3), room(2))},
			{query.In("id", "a", "b"), query.Eq("id", "b")},
		} {
			first.holding(counts(pair[0]), func() { second.waits(finds(pair[1]), "%v after %v", pair[1], pair[0]) })
			first.holding(counts(pair[1]), func() { second.waits(finds(pair[0]), "%v after %v", pair[0], pair[1]) })
		}
	}},
	{text: "different questions run side by side", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		first, second := rivals(t)
		drafts := collectionOf[booking, string](t, "draft").in(second.store)
		asked := inOrder(finds(room(1)), counts(query.And(room(2), night(3))), counts(query.In("room", 4, 5)), misses("a"))
		first.holding(asked, func() {
			for name, read := range readsOf(room(6)).each {
				second.passes(read, "%s of another room", name)
			}
			second.passes(counts(night(1)), "the same value in another column")
			second.passes(counts(query.And(room(2), night(4))), "the same room on another night")
			second.passes(counts(query.And(room(3), night(2))), "the same values in each other's column")
			second.passes(counts(query.In("room", 6, 7)), "an In with other members")
			second.passes(misses("b"), "another key")
			party{desk: desk{drafts, second.store}}.passes(inOrder(finds(room(1)), misses("a")), "another collection")
		})
	}},
	{text: "SkipLocked asks no question", with: features{questionLocks, skipLocked}, check: func(t *trial) {
		first, second := rivals(t)
		claim := func(ctx context.Context, d desk) error {
			return errorOf(d.Find(ctx, query.Query{Where: room(1), SkipLocked: true}))
		}
		first.holding(claim, func() { second.passes(finds(room(1))) })
		first.holding(finds(room(1)), func() { second.passes(claim) })
	}},
	{text: "a read that locks no row asks no question", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		read := inOrder(finds(room(1)), misses("a"))
		readOnly := second.under(contracts.TxOptions{Flow: strategy.Flow{strategy.Read(second.name)}})
		first.holding(read, func() {
			require.NoError(t, read(t.ctx, second.desk), "outside a transaction")
			readOnly.passes(read)
		})
		readOnly.holding(read, func() { first.passes(read) })
	}},
	{text: "a write that asks nothing does not wait for a question", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		first, second := rivals(t)
		first.holding(inOrder(finds(room(1)), counts(query.All()), misses("a"), misses("b")), func() {
			second.add(&booking{ID: "a", Room: 1})
			second.passes(adds(booking{ID: "b", Room: 1}))
			require.NoError(t, second.Update(t.ctx, &booking{ID: "a", Room: 2}))
			require.NoError(t, second.DeleteByKey(t.ctx, "b"))
		})
		first.holds(booking{ID: "a", Room: 2})
	}},
	{text: "a question is free once its transaction has ended", with: features{questionLocks}, check: func(t *trial) {
		first, second := rivals(t)
		require.NoError(t, first.run(finds(room(1))))
		second.passes(finds(room(1)), "after a commit")
		require.ErrorIs(t, first.run(finds(room(1)), fails), errRefused)
		second.passes(finds(room(1)), "after a rollback")
	}},
	{text: "a nested rollback frees its own questions and asking again locks them again", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkNestedLocks(t, func(n int) step { return counts(room(n)) })
	}},
	{text: "a transaction that asks very many questions takes turns with one that asks any of them", with: features{questionLocks}, check: func(t *trial) {
		const many = 300
		first, second := rivals(t)
		keys, rooms := numberedKeys(many), make([]any, many)
		var byRoom, byKey []step
		for n := range many {
			rooms[n], byRoom, byKey = n, append(byRoom, counts(room(n))), append(byKey, misses(keys[n]))
		}
		for name, c := range map[string]struct {
			all  step
			each []step
		}{
			"one by one": {inOrder(byRoom...), byRoom},
			"in one In":  {counts(query.In("room", rooms...)), byRoom},
			"by key":     {inOrder(byKey...), byKey},
		} {
			first.holding(c.all, func() {
				for _, n := range []int{0, many / 2, many - 1} {
					second.waits(c.each[n], "question %d after all, %s", n, name)
				}
			})
			first.holding(c.each[many-1], func() { second.waits(c.all, "all after the last, %s", name) })
		}
	}},
}

// readsOf returns each call that reads by a filter.
func readsOf(where query.Filter) steps {
	return steps{
		"Find":  finds(where),
		"Count": counts(where),
		"Sum": func(ctx context.Context, d desk) error {
			return errorOf(repokit.Sum[int](ctx, d.Repository, "night", where))
		},
		"Page": func(ctx context.Context, d desk) error {
			return errorOf(d.Page(ctx, query.Query{Where: where, OrderBy: []query.Order{query.Desc("night")}, Limit: 2}))
		},
		"Stream": func(ctx context.Context, d desk) error {
			for _, err := range d.Stream(ctx, query.Query{Where: where}) {
				if err != nil {
					return err
				}
			}
			return nil
		},
		"MutateWhere": func(ctx context.Context, d desk) error {
			return errorOf(d.MutateWhere(ctx, where, bestEffort, func(*booking) error { return nil }))
		},
		"DeleteWhere": func(ctx context.Context, d desk) error { return errorOf(d.DeleteWhere(ctx, where, bestEffort)) },
	}
}

// checkNestedLocks checks what nested transactions leave of the locks that take(n) takes.
func checkNestedLocks(t *trial, take func(n int) step) {
	first, second := rivals(t)
	first.holding(undone(take(1)), func() { second.passes(take(1), "taken by undone work") })
	first.holding(undone(nested(take(1))), func() { second.passes(take(1), "taken by work inside undone work") })
	first.holding(nested(take(1)), func() { second.waits(take(1), "taken by nested work that succeeded") })
	first.holding(inOrder(undone(take(1)), take(1)), func() { second.waits(take(1), "taken again after the rollback") })
	first.holding(inOrder(take(1), undone(inOrder(take(1), take(2)))), func() {
		second.waits(take(1), "taken before the undone work")
		second.passes(take(2), "taken by undone work that followed another lock")
	})
}
