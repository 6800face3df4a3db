package postgres

import (
	"fmt"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// canonicalDecimal matches a number that has no exponent, and no needless sign, zero or point.
const canonicalDecimal = `^(0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)[.][0-9]*[1-9])$`

// decimalCodec makes the text codec of a column compare numbers.
func (c *column) decimalCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := c.textCodec(field)
	switch {
	case integerLimits[c.name] != 0:
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(decimal.Canonical(v.Text())) }
	case c.name != "numeric":
		c.compareTextAsDecimal(&codec)
	}
	return codec, c.keepsText()
}

// noDecimal returns a numeric expression that fails, with a message that shows a text.
func (c *column) noDecimal(text string) string {
	return "(" + pq.QuoteLiteral("column "+c.ref[len("t."):]+" "+sqltable.NoDecimal+": ") + " || " + text + ")::numeric"
}

func (c *column) compareTextAsDecimal(codec *sqltable.Codec) {
	asText := func(operand string) string {
		if c.name == "bytea" {
			return "encode(" + operand + ", 'escape')"
		}
		return operand + `::text COLLATE "C"`
	}
	number := func(operand, otherwise string) string {
		return fmt.Sprintf("CASE WHEN %[1]s ~ '%[2]s' THEN (%[1]s)::numeric ELSE %[3]s END", asText(operand), decimal.Pattern, otherwise)
	}
	numberOrNull := func(operand string) string { return number(operand, "NULL") }

	codec.Sort = sqltable.Side{Expr: number(c.ref, c.noDecimal(asText(c.ref))), Cast: "numeric"}
	if c.name == "bytea" {
		codec.Sort.Cast, codec.Sort.Via = "", numberOrNull
	}
	codec.Equal, codec.Comparable = []sqltable.Side{codec.Sort}, isDecimal
	if !c.isText() {
		return
	}
	codec.Spellings = &sqltable.Spellings{
		Same:    sqltable.Side{Expr: numberOrNull(c.ref), Via: numberOrNull},
		Unusual: asText(c.ref) + " !~ '" + canonicalDecimal + "'",
		Canonical: func(operand string) string {
			return fmt.Sprintf("COALESCE(regexp_replace((%s)::text, '[.]0*$|(?<=[.][0-9]*[1-9])0+$', ''), %s)", numberOrNull(operand), operand)
		},
	}
}
