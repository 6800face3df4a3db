package model

import (
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"pgregory.net/rapid"

	"github.com/repokit/repokit/query"
)

// drawSampleTest draws a filter on one column, which often hits the stored values.
func drawSampleTest(t *rapid.T, stored []sample) filter[sample] {
	form := rapid.SampledFrom([]string{"comparison", "in", "text", "null", "fold", "has"}).Draw(t, "test")
	c := rapid.Permutation(columns).Draw(t, "columns")[0] // unlike SampledFrom, this favours none
	operand := drawOperand(t, c, stored)
	isNull := func(s *sample) bool { return content(c.get(s)) == nil }
	switch {
	case form == "null":
		return filter[sample]{query.IsNull(c.name), isNull}
	case form == "in":
		return drawIn(t, c, stored)
	case form == "text":
		return drawTextMatch(t, stored)
	case form == "fold":
		return drawFold(t, stored)
	case form == "has":
		return drawHas(t, stored)
	case operand == nil:
		return filter[sample]{query.Eq(c.name, nil), isNull}
	}
	return drawComparison(t, c.name, operand, func(s *sample) (int, bool) { return compare(content(c.get(s)), operand), !isNull(s) })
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

func drawIn(t *rapid.T, c column, stored []sample) filter[sample] {
	var operands []any
	for range rapid.IntRange(0, 5).Draw(t, "values") {
		if operand := drawOperand(t, c, stored); operand != nil {
			operands = append(operands, operand)
		}
	}
	in := filter[sample]{query.In(c.name, operands...), onContent(c, func(v any) bool {
		return slices.ContainsFunc(operands, func(operand any) bool { return compare(v, operand) == 0 })
	})}
	if rapid.Bool().Draw(t, "not in") {
		return in.negated(func(query.Filter) query.Filter { return query.NotIn(c.name, operands...) })
	}
	return in
}

// drawText draws a text column, and the letters of a stored or a new content of it.
func drawText(t *rapid.T, stored []sample) (c column, runes []rune) {
	name := rapid.SampledFrom([]string{"text", "maybe_text", "id", "named", "null_text"}).Draw(t, "column")
	c = columns[slices.IndexFunc(columns, func(c column) bool { return c.name == name })]
	if operand := drawOperand(t, c, stored); operand != nil {
		runes = []rune(reflect.ValueOf(operand).String())
	}
	return c, runes
}

func drawTextMatch(t *rapid.T, stored []sample) filter[sample] {
	c, runes := drawText(t, stored)
	runes = runes[:len(runes)-rapid.IntRange(0, len(runes)).Draw(t, "cut from the end")]
	build, test := query.HasPrefix, strings.HasPrefix
	if rapid.Bool().Draw(t, "contains") {
		build, test = query.Contains, strings.Contains
		runes = runes[rapid.IntRange(0, len(runes)).Draw(t, "cut from the start"):]
	}
	text := string(runes)
	return filter[sample]{build(c.name, text), onContent(c, func(v any) bool { return test(reflect.ValueOf(v).String(), text) })}
}

func drawFold(t *rapid.T, stored []sample) filter[sample] {
	c, runes := drawText(t, stored)
	for i := range runes {
		for range rapid.IntRange(0, 2).Draw(t, "changes of case") {
			runes[i] = unicode.SimpleFold(runes[i])
		}
	}
	build, test := query.EqFold, func(a, b string) bool { return a == b }
	if rapid.Bool().Draw(t, "contains") {
		build, test = query.ContainsFold, strings.Contains
		runes = runes[rapid.IntRange(0, len(runes)).Draw(t, "cut from the start"):]
	}
	text := string(runes)
	return filter[sample]{build(c.name, text), onContent(c, func(v any) bool {
		return test(strings.ToLower(reflect.ValueOf(v).String()), strings.ToLower(text))
	})}
}

func drawHas(t *rapid.T, stored []sample) filter[sample] {
	tags := []string{texts.Draw(t, "tag")}
	for _, s := range stored {
		tags = append(tags, s.Tags...)
	}
	tag := oneOf(t, "element", tags...)
	return filter[sample]{query.Has("tags", tag), func(s *sample) bool { return slices.Contains(s.Tags, tag) }}
}
