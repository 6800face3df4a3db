package filter

import (
	"fmt"
	"math"
	"math/big"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/errs"
)

// floatSumBits is enough precision to add any floats without rounding.
const floatSumBits = 2200

// Total adds up the terms of a column's sum. Nothing is rounded on the way and nothing
// overflows, so the result does not depend on the order of the terms, or on who has added some up before.
type Total struct {
	column   *adapters.Column
	integers int64
	decimals decimal.Sum // also takes what integers has no room for
	floats   big.Float
}

// NewTotal returns a total of zero, or ErrInvalid if the column holds no numbers.
func NewTotal(column *adapters.Column) (*Total, error) {
	if column.Kind != adapters.KindInt && column.Kind != adapters.KindFloat && !column.Decimal {
		return nil, errs.Invalidf("column %s holds %v, not numbers to sum", column.Name, column.Kind)
	}
	t := &Total{column: column}
	t.floats.SetPrec(floatSumBits)
	return t, nil
}

// Add is the Yield of a request that has a Sum.
func (t *Total) Add(terms adapters.Record) error {
	for _, term := range terms {
		switch term.Kind() {
		case adapters.KindNull:
		case adapters.KindInt:
			t.addInteger(term.Int())
		case adapters.KindFloat:
			t.addFloat(term.Float())
		default:
			if !t.decimals.Add(term.Text()) {
				return fmt.Errorf("%w: column %q holds no decimal number that can be added: %.60q", contracts.ErrSchema, t.column.Name, term.Text())
			}
		}
	}
	return nil
}

func (t *Total) addInteger(n int64) {
	if n > 0 && t.integers > math.MaxInt64-n || n < 0 && t.integers < math.MinInt64-n {
		t.carry()
	}
	t.integers += n
}

func (t *Total) carry() {
	t.decimals.Add(strconv.FormatInt(t.integers, 10))
	t.integers = 0
}

func (t *Total) addFloat(f float64) {
	if single := float64(float32(f)); t.column.Float32 && !math.IsInf(single, 0) { // as the field holds it
		f = single
	}
	t.floats.Add(&t.floats, big.NewFloat(f))
}

// Text returns the total as a decimal in the canonical spelling. That of floats is rounded to the 53 bits of a float64.
func (t *Total) Text() string {
	if t.column.Kind == adapters.KindFloat {
		if f, _ := t.floats.Float64(); !math.IsInf(f, 0) {
			return strconv.FormatFloat(f, 'f', -1, 64)
		}
		return t.floats.Text('f', 0)
	}
	t.carry()
	return t.decimals.String()
}
