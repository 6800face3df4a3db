package model

import (
	"cmp"
	"math"
	"math/big"
	"reflect"

	"github.com/shopspring/decimal"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// sum adds up a column of the samples as fractions, which never round.
func (d *dataset) sum(t *rapid.T) {
	ctx, f := d.subject.owner.Context(), d.drawFilter(t)
	name := oneOf(t, "summed", "tiny", "big", "unsigned", "span", "maybe_int", "single", "double", "null_real")
	want, floats := new(big.Rat), name == "single" || name == "double" || name == "null_real"
	for _, c := range columns {
		for _, s := range d.matching(f) {
			if c.name == name {
				want.Add(want, asFraction(content(c.get(&s))))
			}
		}
	}
	nearest, _ := want.Float64()
	rounded, err := repokit.Sum[float64](ctx, d.subject.Repository, name, f.Filter)
	if math.IsInf(nearest, 0) {
		require.ErrorIs(t, err, contracts.ErrInvalid)
	} else {
		require.NoError(t, err)
		require.Zero(t, cmp.Compare(nearest, rounded), "%v and %v", nearest, rounded)
	}
	whole, err := repokit.Sum[int64](ctx, d.subject.Repository, name, f.Filter)
	if floats || !want.Num().IsInt64() {
		require.ErrorIs(t, err, contracts.ErrInvalid)
	} else {
		require.NoError(t, err)
		require.Equal(t, want.Num().Int64(), whole)
	}
}

func asFraction(content any) *big.Rat {
	switch v := reflect.ValueOf(content); {
	case content == nil:
		return new(big.Rat)
	case v.CanInt():
		return new(big.Rat).SetInt64(v.Int())
	case v.CanUint():
		return new(big.Rat).SetUint64(v.Uint())
	default:
		return new(big.Rat).SetFloat64(v.Float())
	}
}

func (c *catalogue) sum(t *rapid.T) {
	column, from := oneOf(t, "summed", decimalColumns...), oneOf(t, "from key", 1, 3, productCount+1)
	want := new(big.Rat)
	for key, row := range c.rows {
		if key >= from && row[column] != "" {
			want.Add(want, row[column].rat())
		}
	}
	sum, err := repokit.Sum[decimal.Decimal](c.subject.owner.Context(), c.subject.Repository, column, query.Ge("id", from))
	require.NoError(t, err)
	require.Equal(t, want.RatString(), sum.Rat().RatString())
}
