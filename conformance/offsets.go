package conformance

import (
	"context"
	"math"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var offsetRules = []rule{
	{text: "Offset passes over the first entities in every kind of read", check: func(t *trial) {
		c := products(t)
		t.inAndOutOfTransaction(func(ctx context.Context) {
			for all, order := range orderings {
				for _, window := range [][2]int{{3, 0}, {2, 4}, {8, 2}, {9, 1}, {1, math.MaxInt}, {math.MaxInt, math.MaxInt}} {
					q := query.Query{OrderBy: order, Offset: window[0], Limit: window[1]}
					want := all[min(q.Offset, len(all)):]
					if q.Limit > 0 {
						want = want[:min(q.Limit, len(want))]
					}
					found, err := c.Find(ctx, q)
					require.NoError(t, err)
					require.Equal(t, want, word(valuesOf(found)), "Find %+v", q)
					page, err := c.Page(ctx, q)
					require.NoError(t, err)
					require.Equal(t, want, word(valuesOf(page.Items)), "Page %+v", q)
					require.Equal(t, q.Offset < len(all)-len(want), page.Next != "", "whether a page follows %+v", q)
					yielded, err := streamed(ctx, c, q)
					require.NoError(t, err)
					require.Equal(t, want, word(yielded), "Stream %+v", q)
				}
			}
		})
	}},
	{text: "Offset counts once, however many pages follow", check: func(t *trial) {
		c := products(t)
		for want, order := range orderings {
			require.Equal(t, want[2:], word(pageThrough(c, query.Query{OrderBy: order, Offset: 2, Limit: 3})), "%v", order)
		}
		keys := numberedKeys(2100)
		found, err := streamed(t.ctx, notesWith(t, keys...), query.Query{Offset: 50})
		require.NoError(t, err)
		require.Equal(t, keys[50:], noteKeys(found))
	}},
	{text: "a negative Offset is ErrInvalid", check: func(t *trial) {
		notes, q := notesWith(t, "a"), query.Query{Offset: -1}
		for _, err := range []error{errorOf(notes.Find(t.ctx, q)), errorOf(notes.First(t.ctx, q)), errorOf(notes.Page(t.ctx, q)), errorOf(streamed(t.ctx, notes, q))} {
			require.ErrorIs(t, err, contracts.ErrInvalid)
			require.ErrorContains(t, err, "Offset")
		}
	}},
	{text: "First returns the first match, or ErrNotFound", check: func(t *trial) {
		c := products(t)
		t.inAndOutOfTransaction(func(ctx context.Context) {
			require.ErrorIs(t, errorOf(c.First(ctx, query.Query{Where: query.Eq("shelf", 3)})), contracts.ErrNotFound)
			require.ErrorIs(t, errorOf(c.First(ctx, query.Query{Offset: 9})), contracts.ErrNotFound)
			require.ErrorIs(t, errorOf(c.First(ctx, query.Query{Limit: -1})), contracts.ErrInvalid)
			for want, order := range orderings {
				for offset := range 2 {
					first, err := c.First(ctx, query.Query{OrderBy: order, Offset: offset, Limit: 5 * offset})
					require.NoError(t, err)
					require.Equal(t, want[offset:offset+1], first.ID)
				}
			}
		})
	}},
	{text: "a read with an Offset locks what it returns and no more", with: features{rowLocks}, check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c")
		rival := notes.in(t.impatientStore())
		t.transact(func(ctx context.Context) error {
			require.NoError(t, errorOf(notes.First(ctx, query.Query{Offset: 1})))
			isLocked(rival, "b")
			isFree(rival, "c")
			if t.offers(adapters.QueryOffset) {
				isFree(rival, "a")
			}
			return nil
		})
	}},
	{text: "with SkipLocked an Offset counts only free rows", with: features{skipLocked}, check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c", "d", "e")
		rival := notes.in(t.impatientStore())
		whileLocked(notes, "a", func() {
			t.transact(func(ctx context.Context) error {
				claimed, err := notes.First(ctx, query.Query{Offset: 2, SkipLocked: true})
				require.NoError(t, err)
				require.Equal(t, "d", claimed.ID)
				isLocked(rival, "d")
				isFree(rival, "e")
				require.ErrorIs(t, errorOf(notes.First(ctx, query.Query{Offset: 5, SkipLocked: true})), contracts.ErrNotFound)
				isLocked(rival, "d")
				if t.offers(adapters.QueryOffset) {
					isFree(rival, "b")
					isFree(rival, "c")
				}
				return nil
			})
		})
	}},
	{text: "a key that an Offset passed over does not count as absent", with: features{locks, atomicBatch}, check: func(t *trial) {
		notes := notesWith(t, "a", "b", "c")
		for _, q := range []query.Query{{Offset: 1}, {Offset: 3}, {Offset: 1, Limit: 1}, {Where: query.In("id", "a", "b"), Offset: 1}, {Where: query.Eq("id", "a"), Offset: 1}} {
			require.NoError(t, t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.NoError(t, errorOf(notes.Find(ctx, q)))
				return notes.Upsert(ctx, &note{"a", "replaced"})
			}), "%+v", q)
		}
	}},
}

// inAndOutOfTransaction calls check outside a transaction, and then inside one if the adapter can lock.
func (t *trial) inAndOutOfTransaction(check func(context.Context)) {
	t.Helper()
	check(t.ctx)
	if t.report.Require(atomicBatch, locks) == nil {
		t.transact(func(ctx context.Context) error {
			check(ctx)
			return nil
		})
	}
}

// offers reports whether the adapter does some work of a query itself.
func (t *trial) offers(feature adapters.QueryFeatures) bool {
	querier, ok := t.adapter.(adapters.ExtendedQuerier)
	return ok && querier.QueryFeatures()&feature != 0
}
