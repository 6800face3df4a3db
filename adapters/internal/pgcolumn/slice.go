package pgcolumn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// ElementRef is the Ref of an array's Element.
const ElementRef = "e.e"

var errNotRectangular = errors.New("the inner slices of an array must have one length, which is not zero")

// slice keeps a slice field in an array column. Each level of a nested slice is a dimension.
type slice struct {
	levels []*adapters.Elements
	// element keeps the innermost elements.
	element item
}

// sliceCodec takes the array's elements for those of the first level that they can hold.
func (c *Column) sliceCodec(field adapters.Column) (sqltable.Codec, bool) {
	s, found := &slice{}, false
	for level := field.Elements; level != nil && !found; level = level.Elements {
		s.levels = append(s.levels, level)
		isDocument := level.Kind == adapters.KindJSON && !level.Address && level.Bounds == nil
		if !isDocument || c.Element.isJSON() || c.Element.isArray() {
			s.element, found = newItem(c.Element, level.Column)
		}
	}
	codec := sqltable.Plain(c.Ref, "text", s.encode)
	if !found {
		return codec, false
	}
	// The bounds of each dimension, then the elements in one list: [1:2][1:1]{a,b}
	codec.Read = fmt.Sprintf("CASE WHEN %[1]s IS NOT NULL THEN coalesce(array_dims(%[1]s), '') || ARRAY(SELECT %s%s)::text END",
		c.Ref, s.element.readText(), c.fromElements())
	codec.Parse, codec.Convert = s.parse, castTo(c.QuotedType)
	codec.Fit = func(v adapters.Value) error {
		_, err := s.literal(v)
		return err
	}
	codec.Step, codec.Respelled = s.element.Step, s.element.Respelled
	if same := s.element.Same; same != nil {
		codec.Same = func(operand string) string {
			return fmt.Sprintf("%s = %s AND NOT EXISTS (SELECT%s WHERE NOT (%s))", c.Ref, operand, c.fromElements(), same(ElementRef))
		}
	}
	if len(s.levels) == 1 {
		c.testElements(&codec, s.element.Column)
	}
	return codec, true
}

// fromElements returns a FROM clause with a row for each element. As a table function, unnest would take a composite apart.
func (c *Column) fromElements() string { return " FROM (SELECT unnest(" + c.Ref + ") AS e) AS e" }

// containable holds the kind of value that each type compares exactly in the operator @>, which a GIN index serves.
var containable = map[string]adapters.Kind{
	"_text": adapters.KindText, "_varchar": adapters.KindText, "_uuid": adapters.KindUUID,
	"_int2": adapters.KindInt, "_int4": adapters.KindInt, "_int8": adapters.KindInt,
}

// testElements gives the codec of an array its test for one element.
func (c *Column) testElements(codec *sqltable.Codec, element sqltable.Column) {
	codec.Element = &element
	if containable[c.Type] == element.Field.Kind && c.Deterministic {
		if element.Field.Kind == adapters.KindInt && element.Fit != nil {
			element.Comparable = fit.Passes(element.Fit)
		}
		codec.Has = func(operand string) string { return c.Ref + " @> ARRAY[" + operand + "]::" + c.QuotedType }
		return
	}
	if c.Element.Labels != nil { // the enum may have gained labels
		element.Codec = sqltable.Plain(element.Text, "text", element.Encode)
	}
	codec.Has = func(operand string) string {
		return "EXISTS (SELECT" + c.fromElements() + " WHERE " + element.Matches(operand) + ")"
	}
}

func (s *slice) encode(v adapters.Value) driver.Value {
	literal, _ := s.literal(v) // Fit has seen the error
	return literal
}

func (s *slice) literal(v adapters.Value) (string, error) {
	text, err := s.appendLevel(nil, v, 0, make([]int, len(s.levels)))
	return string(text), err
}

// appendLevel appends a slice in braces. lengths holds the length of each level, once one of its slices has been met.
func (s *slice) appendLevel(text []byte, v adapters.Value, level int, lengths []int) ([]byte, error) {
	values, err := s.levels[level].Split(v)
	if err != nil {
		return nil, err
	}
	if level > 0 && (len(values) == 0 || lengths[level] != 0 && lengths[level] != len(values)) {
		return nil, errNotRectangular
	}
	lengths[level] = len(values)
	delimiter := byte(',')
	if s.element.stored.Type == "box" {
		delimiter = ';'
	}
	text = append(text, '{')
	for i, v := range values {
		if i > 0 {
			text = append(text, delimiter)
		}
		if level+1 < len(s.levels) {
			text, err = s.appendLevel(text, v, level+1, lengths)
		} else {
			text, err = s.element.append(text, v)
		}
		if err != nil {
			return nil, fmt.Errorf("element %d: %w", i, err)
		}
	}
	return append(text, '}'), nil
}

func (s *slice) parse(stored driver.Value) (adapters.Value, error) {
	text := sqlconn.Text(stored)
	start := max(strings.IndexByte(text, '{'), 0)
	elements, _ := pgtext.ParseArray(text[start:])
	lengths, err := s.lengths(text[:start])
	if err != nil {
		return adapters.Value{}, err
	}
	values := make([]adapters.Value, len(elements))
	for i, element := range elements {
		if values[i], err = s.element.parse(element); err != nil {
			return adapters.Value{}, fmt.Errorf("element %d is %.60q", i, element.String)
		}
	}
	for level := len(lengths) - 1; level > 0; level-- {
		var joined []adapters.Value
		for part := range slices.Chunk(values, lengths[level]) {
			v, err := s.levels[level].Join(part)
			if err != nil {
				return v, err
			}
			joined = append(joined, v)
		}
		values = joined
	}
	return s.levels[0].Join(values)
}

// lengths reads bounds such as [1:2][1:3]. An empty array has none.
func (s *slice) lengths(bounds string) (lengths []int, err error) {
	for bound := range strings.FieldsFuncSeq(bounds, func(r rune) bool { return r == '[' || r == ']' }) {
		n, err := strconv.Atoi(strings.TrimPrefix(bound, "1:"))
		if err != nil {
			return nil, errors.New("its subscripts do not start at 1")
		}
		lengths = append(lengths, n)
	}
	if lengths != nil && len(lengths) != len(s.levels) {
		return nil, fmt.Errorf("it has %d dimensions, and the field has %d", len(lengths), len(s.levels))
	}
	return lengths, nil
}
