package adapters

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/internal/address"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/query"
)

// Condition is a [query.Filter] that has been checked against a schema.
// [Condition.Match] defines its meaning.
type Condition struct {
	// Op is never empty. A [Querier] returns ErrNotSupported for one that it does not know. It gets
	// OpEqFold, OpContainsFold, OpHas and OpSQL only if it names them among its [QueryFeatures].
	Op query.Op
	// Column is the index into Schema.Columns that a comparison tests.
	Column int
	// Values have the column's kind, and none is NULL. OpIn has at least one,
	// distinct and in order; OpIsNull has none; other comparisons have one.
	// That of OpEqFold and OpContainsFold is in lower case. OpHas has two: the element, in a kind of its own, and
	// the list of only that element as the field spells it. That is a JSON array, or text in braces like lib/pq's arrays.
	Values []Value
	// Conditions are the operands of OpAnd and OpOr (any number) and of OpNot (one).
	Conditions []Condition
	// Decimal means that a comparison is of numbers, which Values spell in the
	// canonical way. A [Querier] gets it only if it is a [DecimalComparer].
	Decimal bool
	// Fragment is the test of OpSQL.
	Fragment *Fragment
}

// Match reports whether the record meets the condition. It cannot judge OpSQL, and takes that for false.
func (c *Condition) Match(record Record) bool {
	switch c.Op {
	case query.OpAll:
		return true
	case query.OpAnd:
		return !c.hasOperand(false, record)
	case query.OpOr:
		return c.hasOperand(true, record)
	case query.OpNot:
		return c.hasOperand(false, record)
	case query.OpSQL:
		return false
	case query.OpIsNull:
		return record[c.Column].IsNull()
	default:
		return !record[c.Column].IsNull() && c.compare(record[c.Column])
	}
}

// hasOperand reports whether Match gives that result for any operand.
func (c *Condition) hasOperand(result bool, record Record) bool {
	for i := range c.Conditions {
		if c.Conditions[i].Match(record) == result {
			return true
		}
	}
	return false
}

func (c *Condition) compare(v Value) bool {
	operand := c.Values[0]
	switch {
	case c.Op == query.OpHas:
		return c.has(v.Text())
	case c.Decimal && c.Op == query.OpIn:
		v.text = decimal.Canonical(v.text)
	case c.Decimal && !decimal.Valid(v.text):
		return false
	case c.Decimal:
		v, operand = Int(int64(decimal.Compare(v.text, operand.text))), Int(0)
	case v.kind == KindJSON && c.Op == query.OpIn:
		v.text = address.Quote(address.Canonical(address.Unquote(v.text)))
	case v.kind == KindJSON: // an address, since no other JSON is compared
		v, operand = Int(int64(address.Compare(v.text, operand.text))), Int(0)
	}
	switch c.Op {
	case query.OpEq:
		return v == operand
	case query.OpLt:
		return v.Compare(operand) < 0
	case query.OpLe:
		return v.Compare(operand) <= 0
	case query.OpGt:
		return v.Compare(operand) > 0
	case query.OpGe:
		return v.Compare(operand) >= 0
	case query.OpIn:
		_, found := slices.BinarySearchFunc(c.Values, v, Value.Compare)
		return found
	case query.OpHasPrefix:
		return strings.HasPrefix(v.Text(), operand.Text())
	case query.OpContains:
		return strings.Contains(v.Text(), operand.Text())
	case query.OpEqFold:
		return strings.ToLower(v.Text()) == operand.Text()
	case query.OpContainsFold:
		return strings.Contains(strings.ToLower(v.Text()), operand.Text())
	default:
		return false
	}
}
