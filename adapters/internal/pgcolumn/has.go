package pgcolumn

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// These test an element e of a JSON array whose values have several spellings. The server would round a time's last digits, so they are cut first.
const (
	sameInstant = `CASE WHEN e ~ '^[0-9]{4}-[0-9-]{5}T[0-9:.]{8,}(Z|[+-][0-9:]{5})$' THEN ` +
		`regexp_replace(e, '(?<=[.][0-9]{6})[0-9]+', '')::timestamptz = %s::timestamptz END`
	sameDecimal = `CASE WHEN e ~ '^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?$' THEN e::numeric = %[1]s::numeric ELSE e = %[1]s END`
)

// Has implements [sqltable.Searcher].
func (c Searcher) Has(s *sqlconn.Statement, column *sqltable.Column, test *adapters.Condition) (string, error) {
	element, alone := test.Values[0], test.Values[1]
	inBraces := alone.Kind() != adapters.KindJSON
	switch {
	case !c.Encoding.holds(alone.Text()):
		return sqltable.Never, nil
	case inBraces:
		if elements, _ := pgtext.ParseArray(alone.Text()); column.Has != nil && len(elements) == 1 && c.Element.Type != "bytea" {
			return c.arrayHas(s, column, adapters.Text(elements[0].String)), nil
		}
		return "(" + column.Text + ")::text[] @> " + bindText(s, alone.Text()) + "::text[]", nil
	case column.Has != nil && column.Element.Field.Kind == element.Kind():
		return c.arrayHas(s, column, element), nil
	case !c.keepsJSON():
		return "", fmt.Errorf("%w: Has on column %q, which is %s", contracts.ErrNotSupported, column.Stored.Name, column.Stored.Type)
	}
	list := c.Ref + "::jsonb"
	if c.Type == "bytea" {
		list = "(" + column.Text + ")::jsonb"
	}
	anyElement := func(test, operand string) string {
		return "EXISTS (SELECT FROM jsonb_array_elements_text(CASE jsonb_typeof(" + list + ") WHEN 'array' THEN " + list + " END) AS e WHERE " +
			fmt.Sprintf(test, bindText(s, operand)) + ")"
	}
	if test.Decimal {
		return anyElement(sameDecimal, element.Text()), nil
	}
	if _, err := time.Parse(time.RFC3339, strings.Trim(alone.Text(), `["]`)); err == nil && element.Kind() == adapters.KindTime {
		return anyElement(sameInstant, sqlconn.Text(Encode(element))), nil
	}
	return list + " @> " + bindText(s, alone.Text()) + "::jsonb", nil
}

// arrayHas tests an array column. Where the codec's test goes through the elements, it adds a rough one that a GIN index serves.
func (c Searcher) arrayHas(s *sqlconn.Statement, column *sqltable.Column, v adapters.Value) string {
	element := column.Element
	if element.Comparable != nil && !element.Comparable(v) {
		return sqltable.Never
	}
	operand := pgtext.Parameter(s.Bind(element.Encode(v)), element.Type)
	exact, side := column.Has(operand), element.Equal[0]
	byOwnEquality := side.Expr == ElementRef && side.Indexed == nil && element.Alias.Expr == "" && fit.All(element.Fit)(v) == nil
	switch {
	case containable[c.Type] == v.Kind() && c.Deterministic:
	case c.Type != "_"+c.Element.Type: // the elements are of a domain, whose check the value may fail
	case byOwnEquality, slices.Contains(c.Element.Labels, v.Text()):
		return "(" + c.Ref + " @> ARRAY[" + side.Operand(operand) + "]::" + c.QuotedType + " AND " + exact + ")"
	}
	return exact
}
