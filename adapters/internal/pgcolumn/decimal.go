package pgcolumn

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// canonicalDecimal matches a number that has no exponent, and no needless sign, zero or point.
const canonicalDecimal = `^(0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)[.][0-9]*[1-9])$`

// decimalCodec makes the text codec of a column compare numbers.
func (c *Column) decimalCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := c.textCodec(field)
	switch {
	case c.isInteger():
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(decimal.Canonical(v.Text())) }
	case c.Type != "numeric":
		c.compareTextAsDecimal(&codec)
	}
	return codec, c.isText() || c.isInteger() || c.isJSON() || c.Type == "numeric" || c.Type == "bytea"
}

// noDecimal returns an expression that fails the statement, with a message that names the column and shows a text.
// Plain SQL cannot raise an error, so it casts the message to numeric.
func (c *Column) noDecimal(text string) string {
	return "(" + pgtext.QuoteLiteral("column "+c.Ref[len("t."):]+" "+sqltable.NoDecimal+": ") + " || " + text + ")::numeric"
}

// asText returns a value of the column's type as text.
func (c *Column) asText(operand string) string {
	if c.Type == "bytea" {
		return "encode(" + operand + ", 'escape')"
	}
	return operand + `::text COLLATE "C"`
}

// asNumber returns the number that a value of the column's type spells, or otherwise if it spells none.
func (c *Column) asNumber(operand, otherwise string) string {
	return fmt.Sprintf("CASE WHEN %[1]s ~ '%[2]s' THEN (%[1]s)::numeric ELSE %[3]s END", c.asText(operand), decimal.Pattern, otherwise)
}

func (c *Column) numberOrNull(operand string) string { return c.asNumber(operand, "NULL") }

// compareTextAsDecimal is for a column that holds numbers as text or bytes, where 1.5 and 1.50 must be equal.
func (c *Column) compareTextAsDecimal(codec *sqltable.Codec) {
	codec.Sort = comparedAs(c.asNumber(c.Ref, c.noDecimal(c.asText(c.Ref))), "numeric")
	if c.Type == "bytea" {
		codec.Sort.Cast, codec.Sort.Via = "", c.numberOrNull
	}
	codec.Equal, codec.Comparable = []sqltable.Side{codec.Sort}, isDecimal
	if !c.isText() {
		return
	}
	codec.Spellings = &sqltable.Spellings{
		Same: sqltable.Side{Expr: c.numberOrNull(c.Ref), Via: c.numberOrNull},
		Canonical: func(operand string) string {
			return fmt.Sprintf("COALESCE(regexp_replace((%s)::text, '[.]0*$|(?<=[.][0-9]*[1-9])0+$', ''), %s)", c.numberOrNull(operand), operand)
		},
	}
	if c.IndexedIn == "" || !c.Bytewise || c.Type != "text" && c.Type != "varchar" {
		codec.Spellings.Search = c.searchUnusual
		return
	}
	codec.Spellings.Same.Indexed = c.hasNumber
	codec.Equal[0] = codec.Spellings.Same
	codec.AssertUnequal = codec.Sort.Expr + " IS NOT NULL"
}

// hasNumber tests whether the column equals a number. It seeks, in the index on the column's text, each prefix
// that a spelling of the number can start with. OFFSET 0 keeps the planner from turning that into a scan.
func (c *Column) hasNumber(operand string) string {
	other := "u" + c.Ref[len("t"):]
	number := "SELECT n, CASE WHEN n < 0 THEN '-' ELSE '' END AS sign, " +
		sqltable.LeadingDigits("btrim(replace(n::text, '.', ''), '-0')") + " AS digits " +
		"FROM (SELECT " + c.numberOrNull(operand) + " AS n) AS v OFFSET 0"
	prefixes := "ARRAY[" + strings.Join(sqltable.SpellingPrefixes("sign", "digits", concat), ", ") + "] || " +
		"ARRAY(SELECT sign || overlay(digits PLACING '.' FROM i + 1 FOR 0) FROM generate_series(1, length(digits)) AS i)"
	return fmt.Sprintf("%s = ANY(ARRAY(SELECT found FROM (%s) AS number, unnest(%s) AS prefix, "+
		"LATERAL (SELECT %[4]s::text AS found FROM %[5]s AS u WHERE %[4]s >= prefix AND %[4]s < prefix || '~' OFFSET 0) AS u WHERE %[6]s = n))",
		c.Ref, number, prefixes, other, c.IndexedIn, c.numberOrNull("found"))
}

func concat(texts ...string) string { return strings.Join(texts, " || ") }

// searchUnusual is a [sqltable.Spellings.Search] that looks only at the numbers that are not
// spelled canonically. A write gives a new number the canonical spelling, so the index finds the others.
func (c *Column) searchUnusual(w *sqltable.Write, column *sqltable.Column, test string, columns []string) string {
	unusual := " FROM " + w.Quoted + " AS t WHERE " + c.asText(c.Ref) + " !~ '" + canonicalDecimal + "'"
	if !w.Many { // the index's other columns narrow the search
		return "(SELECT t." + column.Quoted + unusual + " AND " + test + " LIMIT 1)"
	}
	// The table is read once for the statement, and not for each row.
	return "(WITH unusual AS MATERIALIZED (SELECT " + strings.Join(columns, ", ") + unusual + ") " +
		"SELECT t." + column.Quoted + " FROM unusual AS t WHERE " + test + " LIMIT 1)"
}
