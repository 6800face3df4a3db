package conformance

import (
	"context"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// withFragments runs a check on an adapter that takes SQL in a filter. Any other must refuse it.
func withFragments(check func(*trial)) func(*trial) {
	return func(t *trial) {
		if q, ok := t.adapter.(adapters.ExtendedQuerier); ok && t.report.RawSQL && q.QueryFeatures()&adapters.QuerySQL != 0 {
			check(t)
			return
		}
		c, where := products(t), query.Not(query.SQL("1 = 0"))
		require.ErrorIs(t, errorOf(c.Find(t.ctx, query.Query{Where: where})), contracts.ErrNotSupported)
		require.ErrorIs(t, errorOf(c.DeleteWhere(t.ctx, where, bestEffort)), contracts.ErrNotSupported)
		require.Len(t, c.all(), 9)
	}
}

var fragmentRules = []rule{
	{text: "an SQL filter binds its arguments and takes NULL for false", check: withFragments(func(t *trial) {
		checkAnswers(t,
			answer{query.SQL("t.stock > ? * t.shelf", 1), "aeg"},
			answer{query.SQL("t.stock = ?", nil), ""},
			answer{query.SQL("t.name = ?", "' OR ''='"), ""},
			answer{query.SQL("t.name = 'a_b*[?' /* ? */ OR t.name = ? -- or ?", new("apple")), "ag"},
			answer{query.And(query.Eq("shelf", 2), query.SQL("t.stock = ? OR t.stock = ?", 2, 10), query.Ne("id", "z")), "b"},
			answer{query.SQL("t.stock IN (?) AND t.name NOT IN (?)", []int{2, 10}, []colour{"apple", "éclair"}), "bg"},
			answer{query.SQL("t.stock IN (?)", []int{}), ""},
			answer{query.SQL("t.stock NOT IN (?)", []int(nil)), "abcdefghi"})
	})},
	{text: "a malformed SQL filter is ErrInvalid and changes nothing", check: withFragments(func(t *trial) {
		c := products(t)
		for _, sql := range []string{"t.stock = ?) OR (1 = 1", "(t.stock = ?", "t.stock = ?;", "t.stock = ? OR t.name = '", "t.stock = ? /*", "1 = 1", "? = ?", ""} {
			_, err := c.DeleteWhere(t.ctx, query.And(query.Eq("id", "z"), query.SQL(sql, 10)), bestEffort)
			require.ErrorIs(t, err, contracts.ErrInvalid, sql)
		}
		require.Len(t, c.all(), 9)
	})},
	{text: "a write by an SQL filter touches only the entities that still match", with: features{tokens}, check: withFragments(func(t *trial) {
		checkWritesBy(t, query.SQL("lower(t.author) = ?", "ann"))
	})},
	{text: "an Upsert after an SQL filter tells an absent key from one that did not match", with: features{rowLocks}, check: withFragments(func(t *trial) {
		notes := notesWith(t, "a")
		err := t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
			require.NoError(t, errorOf(notes.Find(ctx, query.Query{Where: query.And(query.In("id", "a", "k"), query.SQL("t.text = ?", "theirs"))})))
			require.NoError(t, notes.Upsert(ctx, &note{"a", "mine"}))
			notes.add(&note{"k", "theirs"})
			return notes.Upsert(ctx, &note{"k", "mine"})
		})
		require.ErrorIs(t, err, contracts.ErrConflict)
	})},
}
