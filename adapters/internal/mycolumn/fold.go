package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxReplacements is the most capitals that one test turns into small letters. Each nests a call, and the server's stack is small.
const maxReplacements = 200

var errManyLetters = fmt.Errorf("%w: to ignore letter case, a text may have about %d different letters that have one", contracts.ErrNotSupported, maxReplacements)

// ContainsFold implements [sqltable.Searcher].
func (c *Column) ContainsFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	text, err := folded(s, column, lower)
	return "INSTR(" + text + ", " + bind(s, lower, binaryType) + ") > 0", err
}

// EqFold implements [sqltable.Searcher].
func (c *Column) EqFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	text, err := folded(s, column, lower)
	exact := text + " = " + bind(s, lower, binaryType)
	if rough := c.amongVariants(s, column, lower); rough != "" {
		return "(" + rough + " AND " + exact + ")", err
	}
	return exact, err
}

// folded returns the column's bytes, in which the capitals of a text's letters are made small. The server's LOWER follows an older Unicode.
func folded(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	text, replacements := cast(column.Text, binaryType), 0
	for _, small := range slices.Compact(slices.Sorted(slices.Values([]rune(lower)))) {
		for _, capital := range sqltable.Capitals()[small] {
			if replacements++; replacements > maxReplacements {
				return "", errManyLetters
			}
			text = "REPLACE(" + text + ", " + bind(s, string(capital), textType) + ", " + bind(s, string(small), textType) + ")"
		}
	}
	return text, nil
}

// amongVariants returns a rough test that an index on the column serves, or nothing.
func (c *Column) amongVariants(s *sqlconn.Statement, column *sqltable.Column, lower string) string {
	if !c.Indexed || !c.isString() || column.Field.Kind != adapters.KindText || column.Field.Decimal {
		return ""
	}
	ignoresCase, lacks := strings.HasSuffix(c.Collation, "_ci") && untailored.MatchString(c.Collation), c.lacks()
	forms := func(small rune) []rune {
		return slices.DeleteFunc(append([]rune{small}, sqltable.Capitals()[small]...), func(form rune) bool {
			return lacks(form) || ignoresCase && form != small && form <= unicode.MaxASCII
		})
	}
	if strings.ContainsFunc(lower, func(small rune) bool { return len(forms(small)) == 0 }) {
		return sqltable.Never
	}
	side := column.Equal[0]
	variants, whole := sqltable.OrderedVariants(lower, forms)
	if !whole && !c.isExact() {
		variants, whole = sqltable.Variants(lower, forms, sqltable.MaxUnorderedVariants)
	}
	switch {
	case whole:
		return in(s, side, column.Type, len(variants), func(i int) driver.Value { return variants[i] })
	case c.isExact():
		return sqltable.AfterPrefixes(variants, func(operator, bound string) string { return side.Expr + operator + bind(s, bound, column.Type) })
	}
	return ""
}
