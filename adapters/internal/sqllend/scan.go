package sqllend

import (
	"regexp"
	"strings"
)

// syntax is the way a database spells comments and quotes.
type syntax int

const (
	sqliteSyntax syntax = iota
	postgresSyntax
	// escapingSyntax is PostgreSQL's with standard_conforming_strings off.
	escapingSyntax
)

var (
	dollarQuote = regexp.MustCompile(`^\$(?:[A-Za-z_[:^ascii:]][\w[:^ascii:]]*)?\$`)
	definition  = regexp.MustCompile(`(?i)\b(?:create|alter|drop|execute|load)\b`)
)

// token returns the length of what sql starts with: a word, something quoted, a
// comment or a single sign. The database skips a blank token.
func (s syntax) token(sql string) (length int, blank bool) {
	sqlite := s == sqliteSyntax
	switch first := sql[0]; {
	case first <= ' ':
		return 1, true
	case sqlite && strings.HasPrefix(sql, "\ufeff"):
		return len("\ufeff"), true
	case strings.HasPrefix(sql, "--"):
		return s.lineComment(sql), true
	case strings.HasPrefix(sql, "/*"):
		return s.blockComment(sql), true
	case first == '\'' && s == escapingSyntax:
		return s.escapedString(sql, 1), false
	case !sqlite && (strings.HasPrefix(sql, "e'") || strings.HasPrefix(sql, "E'")):
		return s.escapedString(sql, 2), false
	case first == '\'', first == '"', sqlite && first == '`':
		return through(sql, 1, sql[:1]), false // a doubled quote ends one token and starts the next
	case sqlite && first == '[':
		return through(sql, 1, "]"), false
	case !sqlite && first == '$':
		if tag := dollarQuote.FindString(sql); tag != "" {
			return through(sql, len(tag), tag), false
		}
		return 1, false
	}
	for length < len(sql) && inWord(sql[length]) {
		length++
	}
	return max(length, 1), false
}

func inWord(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '_' || b == '$' || b >= 0x80
}

// through returns the length of sql up to and with the first closer after start, or all of it.
func through(sql string, start int, closer string) int {
	if at := strings.Index(sql[start:], closer); at >= 0 {
		return start + at + len(closer)
	}
	return len(sql)
}

func (s syntax) lineComment(sql string) int {
	length := through(sql, 2, "\n")
	if s != sqliteSyntax {
		return through(sql[:length], 2, "\r")
	}
	return length
}

func (s syntax) blockComment(sql string) int {
	if s == sqliteSyntax {
		return through(sql, 2, "*/")
	}
	for at, depth := 2, 1; at+1 < len(sql); at++ {
		switch sql[at : at+2] {
		case "/*":
			at, depth = at+1, depth+1
		case "*/":
			if at, depth = at+1, depth-1; depth == 0 {
				return at + 1
			}
		}
	}
	return len(sql)
}

// escapedString measures a string in which a backslash escapes. It goes on after
// its closing quote if the next token is a string too.
func (s syntax) escapedString(sql string, at int) int {
	for ; at < len(sql); at++ {
		switch sql[at] {
		case '\\':
			at++
		case '\'':
			next := at + 1
			for next < len(sql) && (sql[next] <= ' ' || strings.HasPrefix(sql[next:], "--")) {
				length, _ := s.token(sql[next:])
				next += length
			}
			if next == len(sql) || sql[next] != '\'' {
				return at + 1
			}
			at = next
		}
	}
	return len(sql)
}

// keptWords is enough for ROLLBACK TRANSACTION AND NO CHAIN.
const keptWords = 5

// split divides sql into statements where the database does.
func (s syntax) split(sql string) (commands []command) {
	var (
		current  command
		previous string
		length   int
		blank    bool
		inBody   bool // of a trigger or a function, whose semicolons end nothing
	)
	for at := 0; at < len(sql); at += length {
		if length, blank = s.token(sql[at:]); blank {
			continue
		}
		token := sql[at : at+length]
		is := func(word string) bool { return strings.EqualFold(token, word) }
		if token == ";" && !inBody {
			if current.words != nil {
				commands = append(commands, current)
			}
			current = command{start: at + length}
			continue
		}
		switch current.end = at + length; {
		case current.words == nil && token == "(":
			continue
		case inBody:
			inBody = !is("end") || previous != ";"
		case current.is("create") && s == sqliteSyntax:
			inBody = is("begin") && current.createsTrigger()
		case current.is("create") && is("atomic") && strings.EqualFold(previous, "begin"):
			inBody, token = true, ";" // END may follow at once
		case current.is("do"):
			current.defines = current.defines || definition.MatchString(token)
		case current.is("copy"):
			current.withClient = current.withClient || is("stdin") || is("stdout")
		}
		if previous = token; len(current.words) < keptWords {
			if current.words == nil {
				current.words = make([]string, 0, keptWords)
			}
			current.words = append(current.words, strings.ToLower(token))
		}
	}
	if current.words != nil {
		commands = append(commands, current)
	}
	return commands
}
