package pgcolumn

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// Searcher implements [sqltable.Searcher].
type Searcher struct {
	*Column
	// Lowering is nil if no index on lower(column) can be used.
	Lowering *Lowering
}

// Lowering is what is known of the server's lower() under one collation.
type Lowering struct {
	// Collate is the clause that names the collation, with a leading space. It is empty for the database's default.
	Collate string
	// Folded holds the capitals that it is known to turn into the same letter as strings.ToLower does.
	Folded string
}

// FoldedEverywhere holds the capitals on which all collations agree. I is not one, since in Turkish it loses its dot.
const FoldedEverywhere = "ABCDEFGHJKLMNOPQRSTUVWXYZ"

var errNoRepertoire = fmt.Errorf("%w: to ignore letter case in this database's encoding, the role needs USAGE on the language plpgsql",
	contracts.ErrNotSupported)

func bindText(s *sqlconn.Statement, text string) string {
	return pgtext.Parameter(s.Bind(text), "text")
}

// ContainsFold implements [sqltable.Searcher].
func (c Searcher) ContainsFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	return c.folded(s, column, lower, func(text, operand string) string { return "strpos(" + text + ", " + operand + ") > 0" })
}

// EqFold implements [sqltable.Searcher].
func (c Searcher) EqFold(s *sqlconn.Statement, column *sqltable.Column, lower string) (string, error) {
	return c.folded(s, column, lower, func(text, operand string) string {
		return "(" + text + " = " + operand + c.byLowerIndex(s, lower) + c.byCitextIndex(s, lower) + ")"
	})
}

// folded applies a test to the column and a text, with their letters in one case. It owes nothing
// to the server's locale: lower() folds only ASCII, and each other capital that matters is replaced.
func (c Searcher) folded(s *sqlconn.Statement, column *sqltable.Column, lower string, test func(text, operand string) string) (string, error) {
	if c.Encoding.Converts() && c.Encoding.Repertoire == nil {
		return "", errNoRepertoire
	}
	if strings.ContainsFunc(lower, func(small rune) bool { return len(c.forms(small, "")) == 0 }) {
		return sqltable.Never, nil
	}
	text, seen := "lower(("+column.Text+`) COLLATE "C")`, map[rune]bool{}
	operand := strings.Map(func(small rune) rune {
		forms := c.forms(small, FoldedEverywhere+"I") // the first is the small letter, unless the encoding has only a capital
		for i := 1; i < len(forms) && !seen[small]; i++ {
			text = "replace(" + text + ", " + bindText(s, string(forms[i])) + ", " + bindText(s, string(forms[0])) + ")"
		}
		seen[small] = true
		return forms[0]
	}, lower)
	return test(text, bindText(s, operand)), nil
}

// forms returns a small letter and those of its capitals that are not folded, as far as the encoding has them.
func (c Searcher) forms(small rune, folded string) []rune {
	forms := append([]rune{small}, sqltable.Capitals()[small]...)
	return slices.DeleteFunc(forms, func(form rune) bool {
		return form != small && strings.ContainsRune(folded, form) || form >= utf8.RuneSelf && !c.Encoding.holds(string(form))
	})
}

// formsUnder returns the forms of a text's letters that a lowering may keep apart. ICU folds some
// capitals by their neighbours: a sigma at the end of a word, and in some languages an I or a J before an accent.
func (c Searcher) formsUnder(l *Lowering, lower string) func(small rune) []rune {
	unsure := "Σ"
	if strings.ContainsFunc(lower, unicode.IsMark) {
		unsure += "IJĮ"
	}
	folded := l.Folded
	for _, capital := range unsure {
		folded = strings.Replace(folded, string(capital), "", 1)
	}
	return func(small rune) []rune { return c.forms(small, folded) }
}

// byLowerIndex returns AND and a rough test that an index on lower(column) serves, or nothing.
func (c Searcher) byLowerIndex(s *sqlconn.Statement, lower string) string {
	if c.Lowering == nil || !c.isText() {
		return ""
	}
	indexed, forms := "lower("+c.Ref+"::text)", c.formsUnder(c.Lowering, lower)
	lowered := func(text string) string { return "lower(" + text + c.Lowering.Collate + ")" }
	operand := func(text string) string { return lowered(bindText(s, text)) }
	var variants []string
	var whole bool
	ordered := c.Bytewise && !c.Encoding.Converts()
	if ordered {
		variants, whole = sqltable.OrderedVariants(lower, forms)
	} else {
		variants, whole = sqltable.Variants(lower, forms, sqltable.MaxUnorderedVariants)
	}
	switch {
	case whole && len(variants) == 1:
		return " AND " + indexed + " = " + operand(variants[0])
	case whole:
		return " AND " + indexed + " = ANY(ARRAY(SELECT " + lowered("e") + " FROM unnest(" + bindTexts(s, variants) + ") AS e))"
	case ordered:
		return " AND " + sqltable.AfterPrefixes(variants, func(operator, bound string) string { return indexed + operator + operand(bound) })
	}
	return ""
}

// byCitextIndex is byLowerIndex for the index of a citext column, which folds by the database's default collation.
func (c Searcher) byCitextIndex(s *sqlconn.Statement, lower string) string {
	if c.Type != "citext" {
		return ""
	}
	lowering := c.Lowering
	if lowering == nil || lowering.Collate != "" {
		lowering = &Lowering{Folded: FoldedEverywhere}
	}
	variants, whole := sqltable.Variants(lower, c.formsUnder(lowering, lower), sqltable.MaxUnorderedVariants)
	if !whole {
		return ""
	}
	// Off the search path, a bare = would compare as text.
	equals := " OPERATOR(" + strings.TrimSuffix(c.QuotedType, pgtext.QuoteIdentifier(c.Type)) + "=) "
	return " AND " + c.Ref + equals + "ANY((SELECT " + bindTexts(s, variants) + "::" + c.QuotedType + "[])::" + c.QuotedType + "[])"
}

func bindTexts(s *sqlconn.Statement, texts []string) string {
	literal := sqltable.List(len(texts), ",", func(i int) string { return string(pgtext.AppendElement(nil, texts[i])) })
	return pgtext.Parameter(s.Bind("{"+literal+"}"), "text[]")
}
