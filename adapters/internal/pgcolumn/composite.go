package pgcolumn

import (
	"database/sql"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// compareAsPrinted is for a type that the server prints otherwise than it was
// written, as {vegan} for {"vegan"}. An operand goes the same way before it is compared.
func (c *Column) compareAsPrinted(codec *sqltable.Codec) {
	as := c.QuotedType
	isElement, typed := elementTypes[c.Type]
	if c.isArray() && !typed {
		as = "text[]" // which takes any element, and prints it alike
	}
	codec.Sort.Via = func(operand string) string { return operand + "::" + as + "::text" }
	codec.Equal = []sqltable.Side{codec.Sort}
	if typed || c.Type == "_text" && c.Deterministic {
		codec.Equal[0] = sqltable.Side{Expr: c.Ref, Via: func(operand string) string { return operand + "::" + as }}
	}
	switch {
	case c.isArray():
		codec.Comparable, codec.Growing = func(v adapters.Value) bool { return isArrayOf(isElement, v.Text()) }, true
	case c.Type == "jsonb":
		codec.Comparable = fits(fitJSON)
	}
}

// elementTypes holds the arrays whose elements are no text, with a test of what the server takes for one.
var elementTypes = map[string]func(string) bool{
	"_int2": isInteger(16), "_int4": isInteger(32), "_int8": isInteger(64),
	"_float4": isFloat(32), "_float8": isFloat(64), "_numeric": decimal.InRange,
	"_bool": func(text string) bool {
		return slices.Contains([]string{"t", "f", "true", "false"}, strings.ToLower(text))
	},
	"_uuid":  func(text string) bool { return uuid.Validate(text) == nil && !strings.Contains(text, ":") },
	"_bytea": regexp.MustCompile(`^(\\x([[:xdigit:]]{2})*|[^\\]*)$`).MatchString,
	"_jsonb": func(text string) bool { return fitJSON(adapters.Text(text)) == nil },
}

func isInteger(bits int) func(string) bool {
	return func(text string) bool {
		_, err := strconv.ParseInt(text, 10, bits)
		return err == nil
	}
}

func isFloat(bits int) func(string) bool {
	return func(text string) bool {
		_, err := strconv.ParseFloat(text, bits)
		return err == nil
	}
}

// isArrayOf reports whether a text is an array of one dimension, whose elements are NULL or pass a test, if there is one.
func isArrayOf(isElement func(string) bool, text string) bool {
	elements, ok := pgtext.ParseArray(text)
	return ok && !slices.ContainsFunc(elements, func(element sql.NullString) bool {
		return element.Valid && isElement != nil && !isElement(strings.TrimSpace(element.String))
	})
}
