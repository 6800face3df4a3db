package mytext

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// place is where a token stands in a stored program. Words such as IF,
// BEGIN and END open or close a block only where a statement can start.
type place int

const (
	atStart     place = iota // a statement starts here
	afterWord                // its first word may be a label
	inSimple                 // it runs to the next semicolon
	inCondition              // up to THEN or DO
	afterBegin               // a transaction, unless NOT ATOMIC follows
	inCreate                 // before the kind of object is known
	inHeader                 // of a program, up to the token in blocks.headerEnd
	inDeclare                // before the name of what is declared has passed
	beforeBody               // among a routine's characteristics or a handler's conditions
)

// blocks follows the compound statements of MySQL's grammar. Where it errs, the server gets a syntax error.
type blocks struct {
	place     place
	depth     int // of blocks
	brackets  int // of parentheses, or in a condition of CASE expressions
	headerEnd string
	previous  string
}

// statementLength is [sqlscan.Syntax.Nested].
func statementLength(syntax *sqlscan.Syntax, sql string) int {
	var b blocks
	for at, token := range syntax.Tokens(sql) {
		if token == ";" && b.depth <= 0 {
			return at
		}
		if b.place != inSimple || token == ";" {
			word := strings.ToLower(token)
			b.place, b.previous = b.next(word), word
		}
	}
	return len(sql)
}

func oneOf(word string, words ...string) bool { return slices.Contains(words, word) }

func (b *blocks) next(word string) place {
	switch {
	case word == ";", b.place == afterWord && word == ":":
		return atStart
	case b.place == atStart:
		return b.start(word)
	case b.place == afterBegin && word == "not":
		b.depth++
		return atStart
	case b.place == inCondition:
		return b.condition(word)
	case b.place == inCreate:
		return b.create(word)
	case b.place == inHeader:
		return b.header(word)
	case b.place == inDeclare && word == "handler":
		return beforeBody
	case b.place == inDeclare && b.previous == "declare":
		return inDeclare
	case b.place == beforeBody:
		return b.body(word)
	}
	return inSimple
}

func (b *blocks) start(word string) place {
	switch word {
	case "begin":
		if b.depth == 0 && b.headerEnd == "" {
			return afterBegin
		}
		b.depth++
		return atStart
	case "loop", "repeat":
		b.depth++
		return atStart
	case "if", "case", "while", "for":
		b.depth++
		return inCondition
	case "elseif", "when":
		return inCondition
	case "else", "not", "atomic":
		return atStart
	case "end", "until":
		b.depth--
		return inSimple
	case "create", "alter":
		return inCreate
	case "declare":
		return inDeclare
	}
	return afterWord
}

func (b *blocks) condition(word string) place {
	switch {
	case b.previous == "." || b.previous == "@":
	case word == "case":
		b.brackets++
	case word == "end" && b.brackets > 0:
		b.brackets--
	case b.brackets == 0 && oneOf(word, "then", "do"):
		return atStart
	}
	return inCondition
}

func (b *blocks) create(word string) place {
	switch {
	case b.previous == "=" || b.previous == "@": // a definer's name
		return inCreate
	case oneOf(word, "procedure", "function"):
		b.headerEnd = ")"
	case word == "trigger":
		b.headerEnd = "row"
	case word == "event":
		b.headerEnd = "do"
	case oneOf(word, "table", "view", "index", "database", "schema", "user", "role", "sequence"):
		return inSimple
	default:
		return inCreate
	}
	return inHeader
}

func (b *blocks) header(word string) place {
	switch word {
	case "(":
		b.brackets++
	case ")":
		b.brackets--
	}
	switch {
	case word != b.headerEnd || b.brackets > 0:
		return inHeader
	case word == "do":
		return atStart
	}
	return beforeBody
}

// body waits for the first word of a statement.
func (b *blocks) body(word string) place {
	switch {
	case oneOf(b.previous, "handler", "returns", "character", "follows", "precedes"):
	case oneOf(word, "begin", "if", "case", "loop", "repeat", "while", "for"):
		return b.start(word)
	case oneOf(word, "select", "with", "insert", "update", "delete", "replace", "set", "do", "call", "return", "signal", "resignal", "create", "drop"):
		return inSimple
	}
	return beforeBody
}
