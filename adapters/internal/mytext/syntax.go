package mytext

import (
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// Syntax is how MySQL spells comments and quotes, without the modes ANSI_QUOTES and NO_BACKSLASH_ESCAPES.
var Syntax = &sqlscan.Syntax{
	Ignored:       []sqlscan.Form{{Prefix: "--", Length: dashComment}, sqlscan.Between("#", "\n"), sqlscan.Between("/*", "*/")},
	Quoted:        []sqlscan.Form{{Prefix: "'", Length: escapedString}, {Prefix: `"`, Length: escapedString}, sqlscan.Between("`", "`")},
	IsPlaceholder: func(token string) bool { return token == "?" },
	InNothing:     "IN (SELECT NULL FROM DUAL WHERE 1 = 0)",
	NotInNothing:  "NOT IN (SELECT NULL FROM DUAL WHERE 1 = 0)",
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
