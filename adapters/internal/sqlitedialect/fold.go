package sqlitedialect

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// These functions compare a stored text with one that is in lower case. SQLite's own lower() knows only ASCII.
const eqFoldFunction, containsFoldFunction = "repokit_eq_fold", "repokit_contains_fold"

func eqFold(stored any, lower []byte) bool {
	text, ok := stored.(string)
	return ok && strings.ToLower(text) == string(lower)
}

func containsFold(stored any, lower []byte) bool {
	text, ok := stored.(string)
	return ok && strings.Contains(strings.ToLower(text), string(lower))
}

// callFold binds the text as bytes, which a file's encoding leaves alone.
func callFold(function string, s *sqlconn.Statement, column *sqltable.Column, lower string) string {
	return function + "(CAST(" + column.Text + " AS TEXT), " + placeholder(s.Bind([]byte(lower))) + ")"
}

// ContainsFold implements [sqltable.Searcher].
func (*column) ContainsFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	return callFold(containsFoldFunction, s, column, lower), nil
}

// EqFold implements [sqltable.Searcher]. Its rough tests suit an index on lower(column), and one that is NOCASE.
func (c *column) EqFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	exact := callFold(eqFoldFunction, s, column, lower)
	variants, whole := sqltable.OrderedVariants(lower, formsBeyondASCII)
	if c.affinity != text || c.utf16 && !whole {
		return exact, nil
	}
	lowered, noCase := "lower("+c.ref+")", c.ref+" COLLATE NOCASE"
	bind := func(text string) string { return placeholder(s.Bind(text)) }
	if !whole {
		ranges := func(expr, function string) string {
			return sqltable.AfterPrefixes(variants, func(operator, bound string) string {
				// The planner would take so many ranges for most of the table.
				return "likelihood(" + expr + operator + function + "(" + bind(bound) + "), 0.001)"
			})
		}
		return "(" + exact + " AND " + ranges(lowered, "lower") + " AND " + ranges(noCase, "") + ")", nil
	}
	operands := make([]string, len(variants))
	for i, variant := range variants {
		operands[i] = bind(variant)
	}
	return "(" + noCase + " IN (" + strings.Join(operands, ", ") + ") AND " +
		lowered + " IN (lower(" + strings.Join(operands, "), lower(") + ")) AND " + exact + ")", nil
}

// formsBeyondASCII returns a small letter, and its capitals that SQLite does not fold.
func formsBeyondASCII(small rune) []rune {
	return slices.DeleteFunc(append([]rune{small}, sqltable.Capitals()[small]...), func(form rune) bool { return form != small && form < utf8.RuneSelf })
}
