// Package sqlscan divides SQL into tokens and statements, and binds the arguments that an application
// marks in it. A dialect describes its quotes and comments in a [Syntax]; the package knows next to no grammar.
//
// Any text can be scanned. A quote or a comment that is never closed runs to the end of the text.
package sqlscan

import (
	"iter"
	"strings"
)

// Syntax is how a database spells comments, quotes, blocks and placeholders.
type Syntax struct {
	// Ignored is what the database skips, apart from white space: comments, for the most part.
	Ignored []Form
	// Quoted are the strings and the quoted names.
	Quoted []Form
	// OpensBlock, if not nil, reports that a token starts the body of a trigger or a function.
	// Semicolons in a body do not end the statement. The body ends at an END that follows a semicolon, or stands alone.
	OpensBlock func(soFar Statement, previous, token string) bool
	// Nested takes the place of OpensBlock where blocks hold other blocks. It is given a text that starts
	// with a statement, and returns the offset of the semicolon that ends it, or else the text's length.
	Nested func(s *Syntax, sql string) int

	// IsPlaceholder reports whether the database takes a token for a placeholder, or for the start of one.
	IsPlaceholder func(token string) bool
	// InNothing and NotInNothing stand for IN and NOT IN with an empty list. Neither is ever NULL.
	InNothing, NotInNothing string
	// Respell, if not nil, returns a token in a form that no setting of the database makes it read in another way.
	Respell func(token string) string
}

// Form is one kind of comment or quote.
type Form struct {
	// Prefix is what the form starts with. It must not be empty.
	Prefix string
	// Length measures the form in SQL that starts with Prefix. Zero means that the SQL only looks like the form.
	Length func(sql string) int
}

// Between returns the form that runs from opener to the next closer. A doubled
// quote needs no rule of its own: it ends one token and starts the next.
func Between(opener, closer string) Form {
	return Form{opener, func(sql string) int { return Through(sql, len(opener), closer) }}
}

// Through returns the length of sql up to and including the first closer from start on, or else all of its length.
func Through(sql string, start int, closer string) int {
	if at := strings.Index(sql[start:], closer); at >= 0 {
		return start + at + len(closer)
	}
	return len(sql)
}

// Tokens yields the offset and the text of each token that the database does
// not skip. A token is a word, something quoted, or a single sign.
func (s *Syntax) Tokens(sql string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for at := 0; at < len(sql); {
			length, skipped := s.measure(sql[at:])
			if !skipped && !yield(at, sql[at:at+length]) {
				return
			}
			at += length
		}
	}
}

// measure returns the length of the token that sql starts with.
func (s *Syntax) measure(sql string) (length int, skipped bool) {
	if sql[0] <= ' ' {
		return 1, true
	}
	if length = match(s.Ignored, sql); length > 0 {
		return length, true
	}
	if length = match(s.Quoted, sql); length > 0 {
		return length, false
	}
	for length < len(sql) && inWord(sql[length]) {
		length++
	}
	return max(length, 1), false
}

// match measures the first of the forms that sql starts with. It returns zero if there is none.
func match(forms []Form, sql string) int {
	for _, form := range forms {
		if form.Prefix[0] != sql[0] || !strings.HasPrefix(sql, form.Prefix) {
			continue
		}
		if length := form.Length(sql); length > 0 {
			return length
		}
	}
	return 0
}

func inWord(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '_' || b == '$' || b >= 0x80
}
