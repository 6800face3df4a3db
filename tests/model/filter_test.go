package model

import (
	"reflect"
	"slices"
	"strings"
	"time"

	"pgregory.net/rapid"

	"github.com/repokit/repokit/query"
)

// filter is a query's filter together with what it means.
type filter struct {
	query.Filter
	matches func(*sample) bool
}

// drawFilter draws a filter that nests to the given depth, and often hits the stored values.
func drawFilter(t *rapid.T, stored []sample, depth int) filter {
	forms := []string{"comparison", "in", "text", "and", "or", "not", "null", "all"}
	form := rapid.SampledFrom(forms).Draw(t, "form")
	if depth > 0 && form == "not" {
		return drawFilter(t, stored, depth-1).negated(query.Not)
	}
	if depth > 0 && (form == "and" || form == "or") {
		return drawCombination(t, stored, depth, form == "and")
	}
	c := rapid.Permutation(columns).Draw(t, "columns")[0] // unlike SampledFrom, this favours none
	operand := drawOperand(t, c, stored)
	switch {
	case form == "all":
		return filter{query.All(), func(*sample) bool { return true }}
	case form == "null":
		return filter{query.IsNull(c.name), func(s *sample) bool { return content(c.get(s)) == nil }}
	case form == "in":
		return drawIn(t, c, stored)
	case form == "text":
		return drawTextMatch(t, stored)
	case operand == nil:
		return filter{query.Eq(c.name, nil), func(s *sample) bool { return content(c.get(s)) == nil }}
	}
	return drawComparison(t, c, operand)
}

func (f filter) negated(not func(query.Filter) query.Filter) filter {
	return filter{not(f.Filter), func(s *sample) bool { return !f.matches(s) }}
}

func drawCombination(t *rapid.T, stored []sample, depth int, and bool) filter {
	var parts []filter
	var operands []query.Filter
	for range rapid.SampledFrom([]int{2, 3, 1, 0}).Draw(t, "operands") {
		part := drawFilter(t, stored, depth-1)
		parts, operands = append(parts, part), append(operands, part.Filter)
	}
	some := func(s *sample, result bool) bool {
		return slices.ContainsFunc(parts, func(f filter) bool { return f.matches(s) == result })
	}
	if and {
		if len(operands) == 0 { // which a write refuses, unless it stands inside another filter
			return filter{query.Or(query.And()), func(*sample) bool { return true }}
		}
		return filter{query.And(operands...), func(s *sample) bool { return !some(s, false) }}
	}
	return filter{query.Or(operands...), func(s *sample) bool { return some(s, true) }}
}

// drawOperand draws a stored or a new content of the column. It may be nil.
func drawOperand(t *rapid.T, c column, stored []sample) any {
	var source sample
	if len(stored) > 0 && rapid.Bool().Draw(t, "stored") {
		source = stored[rapid.IntRange(0, len(stored)-1).Draw(t, "source")]
	} else {
		c.draw(t, &source)
	}
	operand := content(c.get(&source))
	if at, ok := operand.(time.Time); ok {
		return at.Truncate(time.Microsecond).In(times.Draw(t, "zone").Location())
	}
	return operand
}

// onContent makes a test of a column's content into one that NULL fails.
func onContent(c column, test func(any) bool) func(*sample) bool {
	return func(s *sample) bool {
		v := content(c.get(s))
		return v != nil && test(v)
	}
}

func drawComparison(t *rapid.T, c column, operand any) filter {
	giving := func(results ...int) func(*sample) bool {
		return onContent(c, func(v any) bool { return slices.Contains(results, compare(v, operand)) })
	}
	return []filter{
		{query.Lt(c.name, operand), giving(-1)},
		{query.Ge(c.name, operand), giving(0, 1)},
		{query.Eq(c.name, operand), giving(0)},
		{query.Ne(c.name, operand), func(s *sample) bool { return !giving(0)(s) }},
		{query.Le(c.name, operand), giving(-1, 0)},
		{query.Gt(c.name, operand), giving(1)},
	}[rapid.IntRange(0, 5).Draw(t, "comparison")]
}

func drawIn(t *rapid.T, c column, stored []sample) filter {
	var operands []any
	for range rapid.IntRange(0, 5).Draw(t, "values") {
		if operand := drawOperand(t, c, stored); operand != nil {
			operands = append(operands, operand)
		}
	}
	in := filter{query.In(c.name, operands...), onContent(c, func(v any) bool {
		return slices.ContainsFunc(operands, func(operand any) bool { return compare(v, operand) == 0 })
	})}
	if rapid.Bool().Draw(t, "not in") {
		return in.negated(func(query.Filter) query.Filter { return query.NotIn(c.name, operands...) })
	}
	return in
}

func drawTextMatch(t *rapid.T, stored []sample) filter {
	name := rapid.SampledFrom([]string{"text", "maybe_text", "id", "named", "null_text"}).Draw(t, "column")
	c := columns[slices.IndexFunc(columns, func(c column) bool { return c.name == name })]
	var runes []rune
	if operand := drawOperand(t, c, stored); operand != nil {
		runes = []rune(reflect.ValueOf(operand).String())
	}
	runes = runes[:len(runes)-rapid.IntRange(0, len(runes)).Draw(t, "cut from the end")]
	build, test := query.HasPrefix, strings.HasPrefix
	if rapid.Bool().Draw(t, "contains") {
		build, test = query.Contains, strings.Contains
		runes = runes[rapid.IntRange(0, len(runes)).Draw(t, "cut from the start"):]
	}
	text := string(runes)
	return filter{build(name, text), onContent(c, func(v any) bool { return test(reflect.ValueOf(v).String(), text) })}
}
