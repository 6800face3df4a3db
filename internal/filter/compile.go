// Package filter checks an application's query against a collection, and
// compiles it to an adapter's request. For an adapter that cannot, it also
// filters, orders and counts in memory. It keeps no state.
//
// A compiled ordering names no column twice and ends with the key, so no two
// records tie. A place, the values of one record in the columns of an ordering,
// therefore marks one spot among the records, and a cursor is an encoded place.
package filter

import (
	"database/sql/driver"
	"reflect"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/query"
)

const (
	maxFilterDepth = 100
	// maxFilterTerms stops a filter that shares its operands from growing exponentially.
	maxFilterTerms = 100_000
)

// compiler checks a filter against a collection's mapping.
type compiler struct {
	collection *collection.Collection
	zeroIsAll  bool
	terms      int
}

// ForRead returns a filter's condition. A zero filter matches everything.
func ForRead(c *collection.Collection, f query.Filter) (adapters.Condition, error) {
	return (&compiler{collection: c, zeroIsAll: true}).compile(f, 0)
}

// ForWrite is like ForRead but refuses a zero filter, so that a forgotten one does not touch everything.
func ForWrite(c *collection.Collection, f query.Filter) (adapters.Condition, error) {
	if f.Op == query.OpAnd && len(f.Filters) == 0 {
		return adapters.Condition{}, errs.Invalidf("And has no filters; say query.All() to mean every entity")
	}
	return (&compiler{collection: c}).compile(f, 0)
}

func (fc *compiler) compile(f query.Filter, depth int) (adapters.Condition, error) {
	if fc.terms++; depth > maxFilterDepth || fc.terms > maxFilterTerms {
		return adapters.Condition{}, errs.Invalidf("a filter may nest at most 100 deep, and have at most 100,000 terms")
	}
	switch f.Op {
	case "":
		if !fc.zeroIsAll || f.Column != "" || len(f.Values)+len(f.Filters) > 0 {
			return adapters.Condition{}, errs.Invalidf("a filter is zero; say query.All() to mean every entity")
		}
		return adapters.Condition{Op: query.OpAll}, nil
	case query.OpAll:
		return adapters.Condition{Op: query.OpAll}, nil
	case query.OpAnd, query.OpOr, query.OpNot:
		return fc.combine(f, depth)
	case query.OpEq, query.OpLt, query.OpLe, query.OpGt, query.OpGe, query.OpIn, query.OpIsNull,
		query.OpHasPrefix, query.OpContains, query.OpEqFold, query.OpContainsFold, query.OpHas:
		return comparison(fc.collection, f)
	case query.OpSQL:
		return fragment(fc.collection, f)
	default:
		return adapters.Condition{}, errs.Invalidf("unknown filter %q", f.Op)
	}
}

func (fc *compiler) combine(f query.Filter, depth int) (adapters.Condition, error) {
	if f.Op == query.OpNot && len(f.Filters) != 1 {
		return adapters.Condition{}, errs.Invalidf("a Not filter has %d operands", len(f.Filters))
	}
	condition := adapters.Condition{Op: f.Op}
	for _, operand := range f.Filters {
		compiled, err := fc.compile(operand, depth+1)
		if err != nil {
			return adapters.Condition{}, err
		}
		condition.Conditions = append(condition.Conditions, compiled)
	}
	return condition, nil
}

func foldsCase(op query.Op) bool { return op == query.OpEqFold || op == query.OpContainsFold }

func matchesText(op query.Op) bool {
	return op == query.OpHasPrefix || op == query.OpContains || foldsCase(op)
}

// lowered returns a text in lower case, and any other value as it is.
func lowered(v adapters.Value) adapters.Value {
	if v.Kind() != adapters.KindText {
		return v
	}
	return adapters.Text(strings.ToLower(v.Text()))
}

func comparison(c *collection.Collection, f query.Filter) (adapters.Condition, error) {
	column, err := c.Mapping.Column(f.Column)
	if err != nil {
		return adapters.Condition{}, err
	}
	isNull := adapters.Condition{Op: query.OpIsNull, Column: column}
	switch kind := c.Schema.Columns[column].Kind; {
	case f.Op == query.OpIsNull:
		return isNull, nil
	case f.Op != query.OpIn && len(f.Values) != 1:
		return adapters.Condition{}, errs.Invalidf("a filter on column %s has %d values", f.Column, len(f.Values))
	case f.Op == query.OpHas:
		return c.Mapping.Has(column, f.Values[0])
	case kind == adapters.KindJSON && !c.Schema.Columns[column].Address:
		return adapters.Condition{}, errs.Invalidf("column %s holds JSON or an array, which only IsNull and Has can test", f.Column)
	case kind != adapters.KindText && matchesText(f.Op):
		return adapters.Condition{}, errs.Invalidf("column %s holds %v, not text to match", f.Column, kind)
	}

	values, err := operands(c, column, f)
	if err != nil {
		return adapters.Condition{}, err
	}
	slices.SortFunc(values, adapters.Value.Compare)
	values = slices.Compact(values)
	anyOf := adapters.Condition{Op: query.OpOr}
	if len(values) > 0 && values[0].IsNull() {
		if f.Op != query.OpEq && f.Op != query.OpIn {
			return adapters.Condition{}, errs.Invalidf("column %s cannot be ordered against NULL; use IsNull", f.Column)
		}
		anyOf.Conditions, values = append(anyOf.Conditions, isNull), values[1:]
	}
	if len(values) > 0 {
		anyOf.Conditions = append(anyOf.Conditions, adapters.Condition{Op: f.Op, Column: column, Values: values, Decimal: comparesNumbers(c.Schema, column, f.Op)})
	}
	if len(anyOf.Conditions) == 1 {
		return anyOf.Conditions[0], nil
	}
	return anyOf, nil
}

// operands converts a comparison's values to the column's kind.
func operands(c *collection.Collection, column int, f query.Filter) ([]adapters.Value, error) {
	given := f.Values
	if f.Op == query.OpIn && len(given) == 1 {
		if list, isList := spread(given[0]); isList {
			given = list
		}
	}
	convert := c.Mapping.Operand
	if comparesNumbers(c.Schema, column, f.Op) {
		convert = c.Mapping.DecimalOperand
	}
	values := make([]adapters.Value, len(given))
	for i, value := range given {
		var err error
		if values[i], err = convert(column, value); err != nil {
			return nil, err
		}
		if foldsCase(f.Op) {
			values[i] = lowered(values[i])
		}
	}
	return values, nil
}

// spread returns the elements of a slice, unless that is a value in its own right.
func spread(value any) (elements []any, isList bool) {
	list := reflect.ValueOf(value)
	if _, valuer := value.(driver.Valuer); valuer || list.Kind() != reflect.Slice || list.Type().Elem() == reflect.TypeFor[byte]() {
		return nil, false
	}
	elements = make([]any, list.Len())
	for i := range elements {
		elements[i] = list.Index(i).Interface()
	}
	return elements, true
}
