package sqlitedialect

import (
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

const byteOrderMark = "\ufeff"

// Syntax is how SQLite spells comments, quotes and the bodies of triggers.
var Syntax = &sqlscan.Syntax{
	Ignored: []sqlscan.Form{sqlscan.Between("--", "\n"), sqlscan.Between("/*", "*/"), sqlscan.Between(byteOrderMark, "")},
	Quoted:  []sqlscan.Form{sqlscan.Between("'", "'"), sqlscan.Between(`"`, `"`), sqlscan.Between("`", "`"), sqlscan.Between("[", "]")},
	OpensBlock: func(soFar sqlscan.Statement, _, token string) bool {
		w := soFar.Words
		return w[0] == "create" && strings.EqualFold(token, "begin") &&
			(w[1] == "trigger" || strings.HasPrefix(w[1], "temp") && w[2] == "trigger")
	},
	IsPlaceholder: func(token string) bool { return strings.IndexByte("?$:@#", token[0]) >= 0 },
	InNothing:     "IN ()",
	NotInNothing:  "NOT IN ()",
}
