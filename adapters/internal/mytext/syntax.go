package mytext

import (
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// Syntax is how a session with the adapter's settings spells comments, quotes and blocks.
// It takes what an executable comment holds for SQL, whichever server that is meant for.
var Syntax = newSyntax(func(bool, int) bool { return true })

// Syntax returns how the server reads SQL under a sql_mode.
func (s Server) Syntax(sqlMode string) *sqlscan.Syntax {
	syntax := newSyntax(s.executes)
	if strings.Contains(sqlMode, "NO_BACKSLASH_ESCAPES") {
		syntax.Quoted[0], syntax.Quoted[1] = sqlscan.Between("'", "'"), sqlscan.Between(`"`, `"`)
	} else if strings.Contains(sqlMode, "ANSI_QUOTES") {
		syntax.Quoted[1] = sqlscan.Between(`"`, `"`)
	}
	return syntax
}

// executes reports whether the server runs an executable comment. MariaDB passes over those for MySQL 5.7 and later.
func (s Server) executes(forMariaDB bool, version int) bool {
	if !s.MariaDB {
		return !forMariaDB && version <= s.Version
	}
	return version <= s.Version && (forMariaDB || version < 50700 || version > 99999)
}

func newSyntax(executes func(forMariaDB bool, version int) bool) *sqlscan.Syntax {
	opener := func(prefix string) sqlscan.Form {
		return sqlscan.Form{Prefix: prefix, Length: func(sql string) int {
			version, digits := commentVersion(sql[len(prefix):])
			if !executes(prefix == "/*M!", version) || !strings.Contains(sql, "*/") {
				return 0 // an ordinary comment
			}
			return len(prefix) + digits
		}}
	}
	return &sqlscan.Syntax{
		Ignored: []sqlscan.Form{
			{Prefix: "--", Length: dashComment}, sqlscan.Between("#", "\n"),
			opener("/*!"), opener("/*M!"), {Prefix: "*/", Length: commentCloser}, sqlscan.Between("/*", "*/"),
		},
		Quoted:        []sqlscan.Form{{Prefix: "'", Length: escapedString}, {Prefix: `"`, Length: escapedString}, sqlscan.Between("`", "`")},
		Nested:        statementLength,
		IsPlaceholder: func(token string) bool { return token == "?" || IsNumbered(token) },
		InNothing:     "IN (SELECT NULL FROM DUAL WHERE 1 = 0)",
		NotInNothing:  "NOT IN (SELECT NULL FROM DUAL WHERE 1 = 0)",
	}
}

// IsNumbered reports whether a token is a dollar sign and a number, which in an application's SQL stands for an argument.
func IsNumbered(token string) bool {
	return len(token) > 1 && token[0] == '$' && Digits(token[1:]) == len(token)-1
}

// Digits counts the digits that a text starts with.
func Digits(text string) int { return len(text) - len(strings.TrimLeft(text, "0123456789")) }

// commentVersion reads the five or six digits that an executable comment may start with.
func commentVersion(body string) (version, digits int) {
	if digits = min(Digits(body), 6); digits < 5 {
		return 0, 0
	}
	version, _ = strconv.Atoi(body[:digits]) // they are digits
	return version, digits
}

// commentCloser measures the end of an executable comment, but not a multiplication sign before another comment.
func commentCloser(sql string) int {
	if strings.HasPrefix(sql, "*/*") {
		return 0
	}
	return len("*/")
}

// dashComment knows that two dashes are two minus signs unless white space follows.
func dashComment(sql string) int {
	if len(sql) > 2 && sql[2] > ' ' {
		return 0
	}
	return sqlscan.Through(sql, 2, "\n")
}

func escapedString(sql string) int {
	stops := sql[:1] + `\`
	for at := 1; at < len(sql); at += 2 {
		next := strings.IndexAny(sql[at:], stops)
		if next < 0 {
			break
		}
		if at += next; sql[at] == sql[0] {
			return at + 1
		}
	}
	return len(sql)
}
