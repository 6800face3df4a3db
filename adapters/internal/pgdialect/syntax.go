package pgdialect

import (
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

var (
	// Syntax is how PostgreSQL spells comments, quotes and the bodies of functions.
	Syntax = syntax(standardString("'"))
	// EscapingSyntax is in force while standard_conforming_strings is off. A backslash then escapes in every string.
	EscapingSyntax = syntax(escapeString("'"))
)

func syntax(plainString sqlscan.Form) *sqlscan.Syntax {
	return &sqlscan.Syntax{
		Ignored: []sqlscan.Form{{Prefix: "--", Length: lineComment}, {Prefix: "/*", Length: nestedComment}},
		Quoted: []sqlscan.Form{
			plainString, escapeString("e'"), escapeString("E'"), sqlscan.Between(`"`, `"`), {Prefix: "$", Length: dollarString},
			standardString("u&'"), standardString("U&'"),
		},
		OpensBlock: func(soFar sqlscan.Statement, previous, token string) bool {
			return soFar.Verb() == "create" && strings.EqualFold(previous, "begin") && strings.EqualFold(token, "atomic")
		},
		IsPlaceholder: func(token string) bool { return token[0] == '$' && !dollarTag.MatchString(token) },
		InNothing:     "= ANY ('{}')",
		NotInNothing:  "<> ALL ('{}')",
		Respell:       respell,
	}
}

// respell makes a backslash in a plain string stand for itself, whatever standard_conforming_strings is.
func respell(token string) string {
	if token[0] != '\'' || !strings.Contains(token, `\`) {
		return token
	}
	return "E" + strings.ReplaceAll(token, `\`, `\\`)
}

// standardString is the form of a string in which only a doubled quote is special.
func standardString(prefix string) sqlscan.Form {
	return sqlscan.Form{Prefix: prefix, Length: func(sql string) int {
		end := sqlscan.Through(sql, len(prefix), "'")
		for end < len(sql) && sql[end] == '\'' {
			end = sqlscan.Through(sql, end+1, "'")
		}
		return end
	}}
}

func lineComment(sql string) int {
	if at := strings.IndexAny(sql, "\n\r"); at >= 0 {
		return at + 1
	}
	return len(sql)
}

func nestedComment(sql string) int {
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

var dollarTag = regexp.MustCompile(`^\$(?:[A-Za-z_[:^ascii:]][\w[:^ascii:]]*)?\$`)

func dollarString(sql string) int {
	if tag := dollarTag.FindString(sql); tag != "" {
		return sqlscan.Through(sql, len(tag), tag)
	}
	return 0 // a placeholder
}

// escapeString is the form of a string in which a backslash escapes. A string
// that directly follows it is part of it, and so has the same escapes.
func escapeString(prefix string) sqlscan.Form {
	return sqlscan.Form{Prefix: prefix, Length: func(sql string) int {
		for at := len(prefix); at < len(sql); at++ {
			switch sql[at] {
			case '\\':
				at++
			case '\'':
				next := skipSpace(sql, at+1)
				if next == len(sql) || sql[next] != '\'' {
					return at + 1
				}
				at = next
			}
		}
		return len(sql)
	}}
}

// skipSpace returns the first offset from at on that is neither white space nor in a line comment.
func skipSpace(sql string, at int) int {
	for at < len(sql) {
		switch {
		case sql[at] <= ' ':
			at++
		case strings.HasPrefix(sql[at:], "--"):
			at += lineComment(sql[at:])
		default:
			return at
		}
	}
	return at
}
