package sqlitedialect

import (
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// searcher implements [sqltable.Searcher].
type searcher struct{ *column }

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
func (searcher) ContainsFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	return callFold(containsFoldFunction, s, column, lower), nil
}

// EqFold implements [sqltable.Searcher]. Its rough tests suit an index that is NOCASE, and one on lower(column).
func (c searcher) EqFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	sql := callFold(eqFoldFunction, s, column, lower)
	if c.affinity != text {
		return sql, nil
	}
	lowered := "lower(" + c.ref + ")"
	switch variants, whole := sqltable.OrderedVariants(lower, formsBeyondASCII); {
	case whole:
		sql = lowered + " IN " + bindTexts(s, "lower(value)", variants) + " AND " + sql
	case !c.utf16:
		sql += " AND " + sqltable.AfterPrefixes(variants, func(operator, bound string) string {
			// Without the hint, the planner takes so many ranges for most of the table.
			return "likelihood(" + lowered + operator + "lower(" + placeholder(s.Bind(bound)) + "), 0.001)"
		})
	}
	// SQLite uses no index for an OR that has a COLLATE, so this one cannot go by prefixes.
	if variants, whole := sqltable.Variants(lower, formsBeyondASCII, sqltable.MaxUnorderedVariants); whole {
		sql = c.ref + " COLLATE NOCASE IN " + bindTexts(s, "+value", variants) + " AND " + sql
	}
	return "(" + sql + ")", nil
}

// bindTexts returns a subquery that gives an expression of each text, which it calls value.
func bindTexts(s *sqlconn.Statement, expr string, texts []string) string {
	array, _ := json.Marshal(texts) // text always marshals
	return "(SELECT " + expr + " FROM json_each(" + placeholder(s.Bind(string(array))) + "))"
}

// formsBeyondASCII returns a small letter, and its capitals that SQLite does not fold.
func formsBeyondASCII(small rune) []rune {
	return slices.DeleteFunc(append([]rune{small}, sqltable.Capitals()[small]...), func(form rune) bool { return form != small && form < utf8.RuneSelf })
}
