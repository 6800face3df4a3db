package sqlite

import (
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// parse divides an application's SQL into statements.
func parse(sql string) sqllend.Text {
	t := sqllend.Text{SQL: sql}
	for s := range sqlitedialect.Syntax.Statements(sql) {
		t.Statements = append(t.Statements, sqllend.Statement{Statement: s, Traits: traits(&s)})
	}
	if !t.IsScript() { // the driver deals a script's arguments out by position
		t.SQL = byNumber(sql)
	}
	return t
}

func traits(s *sqlscan.Statement) sqllend.Traits {
	switch s.Verb() {
	case "select", "values":
		return sqllend.Data | sqllend.Select
	case "with", "insert", "update", "delete", "replace":
		return sqllend.Data
	case "explain":
		if !s.Mentions("pragma") { // a PRAGMA acts as it is compiled
			return sqllend.Data
		}
	case "begin":
		return sqllend.Begins
	case "commit", "end":
		return sqllend.Commits
	case "rollback":
		if s.Mentions("to") {
			return sqllend.Savepoint
		}
		return sqllend.RollsBack
	case "savepoint", "release":
		return sqllend.Savepoint
	case "create":
		if s.Mentions("trigger") {
			return sqllend.Retires | sqllend.AddsTrigger
		}
	}
	return sqllend.Retires
}

var numbered = regexp.MustCompile(`^\$[1-9]\d*$`)

// byNumber makes $2 mean the second argument, as on PostgreSQL. SQLite takes it for a name, and
// would bind "SET n = $2 WHERE id = $1" the wrong way round. Every token keeps its offset.
func byNumber(sql string) string {
	if !strings.Contains(sql, "$") {
		return sql
	}
	respelled := []byte(sql)
	for at, token := range sqlitedialect.Syntax.Tokens(sql) {
		inLongerName := strings.HasSuffix(sql[:at], "::") || strings.HasPrefix(sql[at+len(token):], "::") // such as $1::a
		if token[0] == '$' && !inLongerName && numbered.MatchString(token) {
			respelled[at] = '?'
		}
	}
	return string(respelled)
}
