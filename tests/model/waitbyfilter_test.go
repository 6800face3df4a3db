package model

import (
	"cmp"
	"context"
	"maps"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// A call by filter takes only rows that match when it has their locks, and takes each that matched all along.
// It may miss a row that came to match while it waited.

func drawPlaceFilter(t *rapid.T) filter[placed] {
	if oneOf(t, "all rows", false, false, true) {
		return everything[placed]()
	}
	return drawFilter(t, 1, func() filter[placed] {
		if rapid.Bool().Draw(t, "on the key") {
			return drawIntegerTest(t, "id", placedKeys, func(p *placed) int { return p.ID })
		}
		return drawIntegerTest(t, "place", somePlaces, func(p *placed) int { return p.Place })
	})
}

// match returns the row with the key, and whether there is one that passes the filter.
func (p places) match(f filter[placed], key int) (placed, bool) {
	place, stored := p[key]
	row := placed{ID: key, Place: place}
	return row, stored && f.matches(&row)
}

func drawPlaceOrder(t *rapid.T) ([]query.Order, func(a, b placed) int) {
	switch oneOf(t, "order", "ascending", "ascending", "descending", "key") {
	case "ascending":
		return []query.Order{query.Asc("place")}, func(a, b placed) int { return cmp.Or(a.Place-b.Place, a.ID-b.ID) }
	case "descending":
		return []query.Order{query.Desc("place")}, func(a, b placed) int { return cmp.Or(b.Place-a.Place, a.ID-b.ID) }
	}
	return nil, func(a, b placed) int { return a.ID - b.ID }
}

func drawReadByFilter(t *rapid.T, s *subject[placed, int], _ []int) waiter {
	f, how := drawPlaceFilter(t), oneOf(t, "reading", append(readings, "pages")...)
	q := query.Query{Where: f.Filter, Limit: oneOf(t, "limit", 0, 1, 2, 2, 3, 4)}
	var order func(a, b placed) int
	q.OrderBy, order = drawPlaceOrder(t)
	var found []*placed
	return waiter{
		run: func(ctx context.Context) error {
			return s.store.Transact(ctx, func(ctx context.Context) (err error) {
				found, err = read(ctx, how, s.Repository, q)
				return err
			})
		},
		check: func(o overlap, err error) {
			require.NoError(t, err)
			got := placesOf(found)
			t.Logf("found %v", got)
			for i, e := range found {
				row, matches := o.seen().match(f, e.ID)
				require.True(t, matches && row.Place == e.Place, "row %d is outdated, or does not match", e.ID)
				require.True(t, i == 0 || order(*found[i-1], *e) < 0, "row %d is out of order, or comes twice", e.ID)
			}
			limited := how != "pages" && q.Limit > 0
			require.False(t, limited && len(found) > q.Limit, "the limit is passed")
			for _, key := range placedKeys {
				was, matched := o.before.match(f, key)
				row, matches := o.seen().match(f, key)
				cutOff := limited && len(found) == q.Limit && order(*found[len(found)-1], row) < 0
				movedAhead := q.Limit > 0 && order(row, was) < 0 // to where the read may have been already
				if matched && matches && !cutOff && !movedAhead {
					require.Contains(t, got, key)
				}
			}
		},
	}
}

func drawWriteByFilter(t *rapid.T, s *subject[placed, int], _ []int) waiter {
	f, deletes := drawPlaceFilter(t), rapid.Bool().Draw(t, "deletes")
	opts := contracts.BatchOptions{RequireAtomic: rapid.Bool().Draw(t, "atomic")}
	inTransaction := oneOf(t, "in a transaction", false, false, true)
	var result contracts.BatchResult
	return waiter{
		run: func(ctx context.Context) error {
			return s.within(ctx, inTransaction, func(ctx context.Context) (err error) {
				if deletes {
					result, err = s.DeleteWhere(ctx, f.Filter, opts)
				} else {
					result, err = s.MutateWhere(ctx, f.Filter, opts, move[placed](farther))
				}
				return err
			})
		},
		check: func(o overlap, err error) {
			require.NoError(t, err)
			want, taken := maps.Clone(o.after), 0
			for _, key := range placedKeys {
				_, matched := o.before.match(f, key)
				row, matches := o.seen().match(f, key)
				place, stored := o.stored[key]
				if !matches || !matched && stored && place < far {
					continue
				}
				if taken++; deletes {
					delete(want, key)
				} else {
					want[key] = farther(row.Place)
				}
			}
			require.Equal(t, want, o.stored)
			require.Equal(t, taken, result.Updated+result.Deleted)
		},
	}
}
