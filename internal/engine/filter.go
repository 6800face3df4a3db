package engine

import (
	"database/sql/driver"
	"reflect"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

const (
	maxFilterDepth = 100
	// maxFilterTerms stops a filter that shares its operands from growing exponentially.
	maxFilterTerms = 100_000
)

// filterCompiler checks a filter against a collection's mapping.
type filterCompiler struct {
	collection *Collection
	zeroIsAll  bool
	terms      int
}

// compileFilter returns a filter's condition. A write passes false for
// zeroIsAll, so that a forgotten filter does not touch everything.
func (c *Collection) compileFilter(f query.Filter, zeroIsAll bool) (adapters.Condition, error) {
	if !zeroIsAll && f.Op == query.OpAnd && len(f.Filters) == 0 {
		return adapters.Condition{}, invalidf("And has no filters; say query.All() to mean every entity")
	}
	return (&filterCompiler{collection: c, zeroIsAll: zeroIsAll}).compile(f, 0)
}

func (fc *filterCompiler) compile(f query.Filter, depth int) (adapters.Condition, error) {
	if fc.terms++; depth > maxFilterDepth || fc.terms > maxFilterTerms {
		return adapters.Condition{}, invalidf("a filter may nest at most 100 deep, and have at most 100,000 terms")
	}
	switch f.Op {
	case "":
		if !fc.zeroIsAll || f.Column != "" || len(f.Values)+len(f.Filters) > 0 {
			return adapters.Condition{}, invalidf("a filter is zero; say query.All() to mean every entity")
		}
		return adapters.Condition{Op: query.OpAll}, nil
	case query.OpAll:
		return adapters.Condition{Op: query.OpAll}, nil
	case query.OpAnd, query.OpOr, query.OpNot:
		return fc.combine(f, depth)
	case query.OpEq, query.OpLt, query.OpLe, query.OpGt, query.OpGe, query.OpIn, query.OpIsNull, query.OpHasPrefix, query.OpContains:
		return fc.collection.comparison(f)
	default:
		return adapters.Condition{}, invalidf("unknown filter %q", f.Op)
	}
}

func (fc *filterCompiler) combine(f query.Filter, depth int) (adapters.Condition, error) {
	if f.Op == query.OpNot && len(f.Filters) != 1 {
		return adapters.Condition{}, invalidf("a Not filter has %d operands", len(f.Filters))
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

func (c *Collection) comparison(f query.Filter) (adapters.Condition, error) {
	column, err := c.mapping.Column(f.Column)
	if err != nil {
		return adapters.Condition{}, err
	}
	isNull := adapters.Condition{Op: query.OpIsNull, Column: column}
	switch kind := c.schema.Columns[column].Kind; {
	case f.Op == query.OpIsNull:
		return isNull, nil
	case kind == adapters.KindJSON:
		return adapters.Condition{}, invalidf("column %s holds JSON, which only IsNull can test", f.Column)
	case kind != adapters.KindText && (f.Op == query.OpHasPrefix || f.Op == query.OpContains):
		return adapters.Condition{}, invalidf("column %s holds %v, not text to match", f.Column, kind)
	case f.Op != query.OpIn && len(f.Values) != 1:
		return adapters.Condition{}, invalidf("a filter on column %s has %d values", f.Column, len(f.Values))
	}

	values, err := c.operands(column, f)
	if err != nil {
		return adapters.Condition{}, err
	}
	slices.SortFunc(values, adapters.Value.Compare)
	values = slices.Compact(values)
	anyOf := adapters.Condition{Op: query.OpOr}
	if len(values) > 0 && values[0].IsNull() {
		if f.Op != query.OpEq && f.Op != query.OpIn {
			return adapters.Condition{}, invalidf("column %s cannot be ordered against NULL; use IsNull", f.Column)
		}
		anyOf.Conditions, values = append(anyOf.Conditions, isNull), values[1:]
	}
	if len(values) > 0 {
		anyOf.Conditions = append(anyOf.Conditions, adapters.Condition{Op: f.Op, Column: column, Values: values, Decimal: c.comparesNumbers(column, f.Op)})
	}
	if len(anyOf.Conditions) == 1 {
		return anyOf.Conditions[0], nil
	}
	return anyOf, nil
}

// operands converts a comparison's values to the column's kind.
func (c *Collection) operands(column int, f query.Filter) ([]adapters.Value, error) {
	given := f.Values
	if f.Op == query.OpIn && len(given) == 1 {
		given = spread(given)
	}
	convert := c.mapping.Operand
	if c.comparesNumbers(column, f.Op) {
		convert = c.mapping.DecimalOperand
	}
	values := make([]adapters.Value, len(given))
	for i, value := range given {
		var err error
		if values[i], err = convert(column, value); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// spread returns the elements of a lone slice, unless that is a value in its own right.
func spread(lone []any) []any {
	list := reflect.ValueOf(lone[0])
	if _, valuer := lone[0].(driver.Valuer); valuer || list.Kind() != reflect.Slice || list.Type().Elem() == reflect.TypeFor[byte]() {
		return lone
	}
	elements := make([]any, list.Len())
	for i := range elements {
		elements[i] = list.Index(i).Interface()
	}
	return elements
}
