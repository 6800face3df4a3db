package model

import (
	"cmp"
	"slices"

	"pgregory.net/rapid"

	"github.com/repokit/repokit/query"
)

// filter is a query's filter together with what it means.
type filter[T any] struct {
	query.Filter
	matches func(*T) bool
}

func everything[T any]() filter[T] { return filter[T]{query.All(), func(*T) bool { return true }} }

func (f filter[T]) negated(not func(query.Filter) query.Filter) filter[T] {
	return filter[T]{not(f.Filter), func(e *T) bool { return !f.matches(e) }}
}

// drawFilter draws and logs a filter that nests tests of one column to the given depth.
func drawFilter[T any](t *rapid.T, depth int, drawTest func() filter[T]) filter[T] {
	f := drawNested(t, depth, drawTest)
	t.Logf("where %+v", f.Filter)
	return f
}

func drawNested[T any](t *rapid.T, depth int, drawTest func() filter[T]) filter[T] {
	drawPart := func() filter[T] { return drawNested(t, depth-1, drawTest) }
	switch form := oneOf(t, "form", "test", "test", "test", "test", "and", "or", "not", "all"); {
	case form == "all":
		return everything[T]()
	case form == "test" || depth == 0:
		return drawTest()
	case form == "not":
		return drawPart().negated(query.Not)
	default:
		return drawCombination(t, form == "and", drawPart)
	}
}

func drawCombination[T any](t *rapid.T, and bool, drawPart func() filter[T]) filter[T] {
	var parts []filter[T]
	var operands []query.Filter
	for range rapid.SampledFrom([]int{2, 3, 1, 0}).Draw(t, "operands") {
		part := drawPart()
		parts, operands = append(parts, part), append(operands, part.Filter)
	}
	some := func(e *T, result bool) bool {
		return slices.ContainsFunc(parts, func(f filter[T]) bool { return f.matches(e) == result })
	}
	if and {
		if len(operands) == 0 { // which a write refuses, unless it stands inside another filter
			return filter[T]{query.Or(query.And()), func(*T) bool { return true }}
		}
		return filter[T]{query.And(operands...), func(e *T) bool { return !some(e, false) }}
	}
	return filter[T]{query.Or(operands...), func(e *T) bool { return some(e, true) }}
}

// drawComparison draws one of the six comparisons. order compares an entity's column with the operand, unless it is NULL.
func drawComparison[T any](t *rapid.T, column string, operand any, order func(*T) (result int, notNull bool)) filter[T] {
	giving := func(results ...int) func(*T) bool {
		return func(e *T) bool {
			result, notNull := order(e)
			return notNull && slices.Contains(results, result)
		}
	}
	return []filter[T]{
		{query.Lt(column, operand), giving(-1)},
		{query.Ge(column, operand), giving(0, 1)},
		{query.Eq(column, operand), giving(0)},
		{query.Ne(column, operand), func(e *T) bool { return !giving(0)(e) }},
		{query.Le(column, operand), giving(-1, 0)},
		{query.Gt(column, operand), giving(1)},
	}[oneOf(t, "comparison", 0, 1, 2, 3, 4, 5)]
}

// drawIntegerTest draws a test of a column that holds one of the values, or one near them.
func drawIntegerTest[T any](t *rapid.T, column string, values []int, get func(*T) int) filter[T] {
	a := oneOf(t, "operand", values...)
	if oneOf(t, "in", false, false, true) {
		b := oneOf(t, "operand", values...)
		return filter[T]{query.In(column, a, b), func(e *T) bool { return get(e) == a || get(e) == b }}
	}
	return drawComparison(t, column, a, func(e *T) (int, bool) { return cmp.Compare(get(e), a), true })
}
