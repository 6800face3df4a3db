package sqlscan

import (
	"iter"
	"slices"
	"strings"
)

// Statement is one statement of a text, known by its first words.
type Statement struct {
	// Words are the first tokens after any opening parentheses, in lower case, and then empty strings.
	// Five are enough to tell what a statement does to a transaction.
	Words [5]string
	// Start and End are offsets in the text. They take in the comments before
	// the statement, but neither its semicolon nor the comments after it.
	Start, End int
}

// Verb returns the first word.
func (s *Statement) Verb() string { return s.Words[0] }

// Is reports whether the first word is one of verbs.
func (s *Statement) Is(verbs ...string) bool { return slices.Contains(verbs, s.Verb()) }

// Mentions reports whether word is among the first words.
func (s *Statement) Mentions(word string) bool { return slices.Contains(s.Words[:], word) }

// Statements divides sql where the database does, and leaves out empty statements.
func (s *Syntax) Statements(sql string) iter.Seq[Statement] {
	return func(yield func(Statement) bool) {
		var (
			current  Statement
			words    int // how many of current.Words are filled
			previous string
			inBlock  bool
			until    int // where Nested has found the statement's end
		)
		for at, token := range s.Tokens(sql) {
			if token == ";" && s.Nested != nil && until <= current.Start {
				until = current.Start + s.Nested(s, sql[current.Start:])
			}
			if token == ";" && !inBlock && at >= until {
				if words > 0 && !yield(current) {
					return
				}
				current, words = Statement{Start: at + 1}, 0
				continue
			}
			current.End = at + len(token)
			if words == 0 && token == "(" {
				continue
			}
			switch {
			case inBlock:
				inBlock, previous = previous != ";" || !strings.EqualFold(token, "end"), token
			case s.OpensBlock != nil && s.OpensBlock(current, previous, token):
				inBlock, previous = true, ";" // an empty body has no semicolon before its END
			default:
				previous = token
			}
			if words < len(current.Words) {
				current.Words[words] = strings.ToLower(token)
				words++
			}
		}
		if words > 0 {
			yield(current)
		}
	}
}
