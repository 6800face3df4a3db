package conformance

import (
	"context"
	"fmt"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// orderings maps the keys of the products, as sorted, to the order that gives them.
var orderings = map[string][]query.Order{
	"abcdefghi": nil,
	"ihgfedcba": {query.Desc("id")},
	"bdfhacegi": {query.Desc("shelf")},
	"cidfbhgae": {query.Asc("name")},
	"aegbdcfhi": {query.Desc("stock")},
	"eagcihbfd": {query.Asc("shelf"), query.Desc("name")},
	"hfdbicgea": {query.Desc("shelf"), query.Asc("stock"), query.Desc("id")},
}

var orderRules = []rule{
	{text: "NULL sorts first ascending and last descending", check: func(t *trial) {
		c := products(t)
		require.Equal(t, "fhicdbaeg", word(c.find(query.Query{OrderBy: []query.Order{query.Asc("stock")}})))
		require.Equal(t, "eaghbfdci", word(c.find(query.Query{OrderBy: []query.Order{query.Desc("name")}})))
	}},
	{text: "the key breaks ties and Limit keeps the first", check: func(t *trial) {
		c := products(t)
		for want, order := range orderings {
			require.Equal(t, want, word(c.find(query.Query{OrderBy: order})), "%v", order)
			require.Equal(t, want[:4], word(c.find(query.Query{OrderBy: order, Limit: 4})), "%v", order)
		}
		require.Equal(t, "bd", word(c.find(query.Query{Where: query.Eq("shelf", 2), Limit: 2})))
	}},
	{text: "paging returns each entity once across ties and NULLs", check: func(t *trial) {
		c := products(t)
		for want, order := range orderings {
			for _, size := range []int{1, 3, 4, 10} {
				require.Equal(t, want, word(pageThrough(c, query.Query{OrderBy: order, Limit: size})), "%v in pages of %d", order, size)
			}
		}
		either := query.Or(query.Eq("stock", 10), query.IsNull("stock"))
		require.Equal(t, "fhaegi", word(pageThrough(c, query.Query{Where: either, OrderBy: []query.Order{query.Desc("shelf")}, Limit: 2})))
	}},
	{text: "with native comparison paging returns each entity once, in the order of Find", check: func(t *trial) {
		c := products(t)
		_, queries := t.adapter.(adapters.Querier)
		if queries && !t.offers(adapters.QueryNative) {
			require.ErrorIs(t, openError[product, string](t, "product", repokit.WithNativeComparison()), contracts.ErrNotSupported)
			return
		}
		c = c.in(t.store, repokit.WithNativeComparison())
		for usual, order := range orderings {
			want := word(c.find(query.Query{OrderBy: order}))
			require.ElementsMatch(t, []byte(usual), []byte(want), "%v", order)
			require.True(t, queries || want == usual, "an adapter that is no Querier has no other order: %v", order)
			for _, size := range []int{1, 4} {
				require.Equal(t, want, word(pageThrough(c, query.Query{OrderBy: order, Limit: size})), "%v in pages of %d", order, size)
			}
		}
	}},
	{text: "a cursor outlives its entity and its store", check: func(t *trial) {
		c := products(t)
		q := query.Query{OrderBy: []query.Order{query.Asc("shelf")}, Limit: 2}
		page, err := c.Page(t.ctx, q)
		require.NoError(t, err)
		require.Equal(t, "ac", word(valuesOf(page.Items)))
		c.save(c.Batch().Delete(page.Items...), bestEffort)
		q.After = page.Next
		require.Equal(t, "egibdfh", word(pageThrough(c.reopened(), q)))
	}},
	{text: "a cursor that is damaged or from another ordering is ErrInvalid", check: func(t *trial) {
		c := products(t)
		page, err := c.Page(t.ctx, query.Query{OrderBy: []query.Order{query.Asc("shelf")}, Limit: 2})
		require.NoError(t, err)
		for order, after := range map[query.Order]query.Cursor{
			query.Asc("shelf"):  page.Next[:len(page.Next)-3],
			query.Desc("shelf"): page.Next,
			query.Asc("stock"):  page.Next,
			query.Asc("id"):     "' OR 1=1 --",
		} {
			_, err := c.Page(t.ctx, query.Query{OrderBy: []query.Order{order}, Limit: 2, After: after})
			require.ErrorIs(t, err, contracts.ErrInvalid, "%v after %q", order, after)
		}
	}},
	{text: "Stream yields what Find returns however long the answer", check: func(t *trial) {
		boxes := collectionOf[box[int], int](t, "box")
		batch := boxes.Batch()
		for i := range 2500 {
			batch = batch.Add(&box[int]{i + 1, i % 7})
		}
		boxes.save(batch, bestEffort)
		for length, q := range map[int]query.Query{
			2500: {},
			2142: {Where: query.Ne("value", 0), OrderBy: []query.Order{query.Desc("value")}},
			1100: {Limit: 1100},
		} {
			found, err := streamed(t.ctx, boxes, q)
			require.NoError(t, err)
			require.Len(t, found, length)
			require.Equal(t, boxes.find(q), found)
		}
	}},
	{text: "the body of a Stream loop may use the store and may break", check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c")
		loop := func(ctx context.Context) error {
			for n, err := range notes.Stream(ctx, query.Query{}) {
				require.NoError(t, err)
				if n.ID == "c" {
					break
				}
				count, err := notes.Count(ctx, query.All())
				require.NoError(t, err)
				require.NoError(t, notes.Update(ctx, &note{n.ID, fmt.Sprint(n.Text, count)}))
			}
			return nil
		}
		require.NoError(t, loop(t.ctx))
		notes.holds(note{"a", "3"}, note{"b", "3"}, note{ID: "c"})
		if t.report.Require(atomicBatch, locks) == nil {
			t.transact(loop)
			notes.holds(note{"a", "33"}, note{"b", "33"}, note{ID: "c"})
		}
	}},
}
