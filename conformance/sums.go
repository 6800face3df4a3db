package conformance

import (
	"context"
	"math"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// boxesWith opens a collection, and stores the values under the keys from 1.
func boxesWith[V any](t *trial, name string, values ...V) *repokit.Repository[box[V], int] {
	t.Helper()
	boxes := collectionOf[box[V], int](t, name)
	batch := boxes.Batch()
	for i, value := range values {
		batch = batch.Add(&box[V]{i + 1, value})
	}
	boxes.save(batch, bestEffort)
	return boxes.Repository
}

// sumsTo checks a sum in the type that is wanted.
func sumsTo[N, T any, K comparable](t *trial, want N, r *repokit.Repository[T, K], column string, where query.Filter) {
	t.Helper()
	t.inAndOutOfTransaction(func(ctx context.Context) {
		sum, err := repokit.Sum[N](ctx, r, column, where)
		require.NoError(t, err)
		require.Equal(t, want, sum)
	})
}

// refusesSum checks that a sum is ErrInvalid, with a message that has some text.
func refusesSum[N, T any, K comparable](t *trial, r *repokit.Repository[T, K], column, text string) {
	t.Helper()
	t.inAndOutOfTransaction(func(ctx context.Context) {
		sum, err := repokit.Sum[N](ctx, r, column, query.All())
		require.ErrorIs(t, err, contracts.ErrInvalid)
		require.ErrorContains(t, err, text)
		require.Zero(t, sum)
	})
}

var sumRules = []rule{
	{text: "Sum adds the matches, and is zero for none and for NULLs", check: func(t *trial) {
		c := products(t).Repository
		sumsTo(t, 27, c, "stock", query.Filter{})
		sumsTo(t, int8(-5), c, "stock", query.Lt("stock", 0))
		sumsTo(t, 2.0, c, "stock", query.Eq("shelf", 2))
		sumsTo(t, amount("13"), c, "shelf", query.All())
		sumsTo(t, 0, c, "stock", query.IsNull("stock"))
		sumsTo(t, amount("0"), c, "stock", query.Eq("shelf", 3))
		sumsTo(t, 90*time.Minute, boxesWith(t, "span", time.Hour, time.Hour/2), "value", query.All())
	}},
	{text: "Sum of integers overflows only if the total does", check: func(t *trial) {
		boxes := boxesWith[int64](t, "box", math.MaxInt64, math.MaxInt64, math.MinInt64, math.MinInt64, math.MinInt64, math.MaxInt64)
		sumsTo(t, int64(-3), boxes, "value", query.All())
		sumsTo(t, int64(math.MaxInt64-1), boxes, "value", query.Le("id", 3))
		sumsTo(t, uint64(math.MaxUint64-1), boxes, "value", query.Le("id", 2))
		sumsTo(t, amount("-27670116110564327424"), boxes, "value", query.Lt("value", 0))
		refusesSum[uint](t, boxes, "value", "overflows")
		refusesSum[int64](t, boxesWith[int64](t, "large", math.MaxInt64, 1), "value", "overflows")
		refusesSum[int8](t, boxesWith[int8](t, "small", 100, 28), "value", "overflows")
	}},
	{text: "Sum of decimals is exact", check: func(t *trial) {
		c := offers(t).Repository
		sumsTo(t, amount("24691357802469136830.000000000000000000003"), c, "price", query.All())
		sumsTo(t, amount("-129.5"), c, "price", query.Lt("price", 0))
		sumsTo(t, amount("50"), c, "price", query.Eq("price", 25))
		sumsTo(t, amount("0"), c, "price", query.IsNull("price"))
		sumsTo(t, 59.5, c, "price", query.In("id", "a", "b", "c"))
	}},
	{text: "Sum of floats is rounded once, whatever their order", check: func(t *trial) {
		sumsTo(t, 1.5, boxesWith(t, "box", 1e300, 1, math.MaxFloat64, math.MaxFloat64, -1e300, 0.5, -math.MaxFloat64, -math.MaxFloat64), "value", query.All())
		sumsTo(t, float64(float32(0.1))+float64(float32(0.7)), boxesWith[float32](t, "single", 0.1, 0.7), "value", query.All())
		refusesSum[float64](t, boxesWith(t, "large", math.MaxFloat64, math.MaxFloat64), "value", "overflows")
		refusesSum[float32](t, boxesWith(t, "wide", 1e39), "value", "overflows")
	}},
	{text: "an Upsert of a key that a Sum found absent never overwrites", with: features{rowLocks, atomicBatch}, check: func(t *trial) {
		boxes := boxesWith(t, "box", 5)
		for _, where := range []query.Filter{query.Eq("id", 2), query.In("id", 1, 2), query.Gt("id", 1)} {
			err := t.store.TransactWith(t.ctx, contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.NoError(t, errorOf(repokit.Sum[int](ctx, boxes, "value", where)))
				require.NoError(t, boxes.Add(t.ctx, &box[int]{2, 1}))
				return boxes.Upsert(ctx, &box[int]{2, 2})
			})
			require.ErrorIs(t, err, contracts.ErrConflict, "%v", where)
			require.NoError(t, boxes.DeleteByKey(t.ctx, 2))
		}
	}},
	{text: "Sum refuses a column or a type that does not suit", check: func(t *trial) {
		c := products(t).Repository
		refusesSum[int](t, c, "price", `unknown column "price"`)
		refusesSum[int](t, c, "name", "column name")
		refusesSum[string](t, c, "stock", "string")
		refusesSum[any](t, c, "stock", "interface")
		refusesSum[int](t, boxesWith(t, "box", 1.5, 0.5), "value", "fractions")
		refusesSum[int](t, offers(t).Repository, "price", "fractions")
	}},
}
