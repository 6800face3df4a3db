package pglend

import (
	"database/sql/driver"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/contracts"
)

var (
	rowLock    = regexp.MustCompile(`(?i)\sfor\s+(update|share|no|key)\b`)
	definition = regexp.MustCompile(`(?i)\b(?:create|alter|drop|execute|load)\b`)
	client     = regexp.MustCompile(`(?i)^std(?:in|out)$`)
)

// parse divides an application's SQL into statements, and refuses those that need more of the protocol than a query does.
func parse(syntax *sqlscan.Syntax, sql string) (sqllend.Text, error) {
	t := split(syntax, sql)
	for _, s := range t.Statements {
		if s.Is("copy") && hasToken(syntax, sql[s.Start:s.End], client) {
			return t, fmt.Errorf("%w: COPY to or from the client; use a batch", contracts.ErrNotSupported)
		}
	}
	// A wrong guess does little harm, since the server limits each single wait anyway.
	t.MayLock = t.Is(sqllend.Data) && !t.Is(sqllend.Select) || rowLock.MatchString(sql)
	return t, nil
}

func split(syntax *sqlscan.Syntax, sql string) sqllend.Text {
	t := sqllend.Text{SQL: sql}
	for s := range syntax.Statements(sql) {
		statement := sqllend.Statement{Statement: s, Traits: traits(&s)}
		if s.Is("do") && hasToken(syntax, sql[s.Start:s.End], definition) { // its body may hold DDL
			statement.Traits |= sqllend.Retires
		}
		t.Statements = append(t.Statements, statement)
	}
	return t
}

// traits goes by a statement's first words.
func traits(s *sqlscan.Statement) sqllend.Traits {
	switch s.Verb() {
	case "select", "values", "table", "show":
		return sqllend.Data | sqllend.Select
	case "with", "insert", "update", "delete", "merge", "explain":
		return sqllend.Data
	case "begin", "start":
		return sqllend.Begins
	case "commit", "end":
		if s.Words[1] != "prepared" {
			return sqllend.Commits | chained(s)
		}
	case "rollback", "abort":
		if s.Mentions("to") || s.Words[1] == "prepared" { // neither ends the session's transaction
			return sqllend.Savepoint
		}
		return sqllend.RollsBack | chained(s)
	case "prepare":
		if s.Words[1] == "transaction" {
			return sqllend.Commits
		}
	case "savepoint", "release":
		return sqllend.Savepoint
	case "set", "reset", "lock", "notify", "call", "do", "declare", "fetch", "move", "close": // the guard sees to what these leave
		return 0
	case "create":
		if s.Mentions("trigger") || s.Mentions("rule") {
			return sqllend.Retires | sqllend.AddsTrigger
		}
	}
	return sqllend.Retires
}

// chained returns the trait that AND CHAIN adds to a statement that ends a transaction.
func chained(s *sqlscan.Statement) sqllend.Traits {
	if s.Mentions("chain") && !s.Mentions("no") {
		return sqllend.Begins
	}
	return 0
}

func hasToken(syntax *sqlscan.Syntax, sql string, pattern *regexp.Regexp) bool {
	for _, token := range syntax.Tokens(sql) {
		if pattern.MatchString(token) {
			return true
		}
	}
	return false
}

func hasVerb(t sqllend.Text, verbs ...string) bool {
	return slices.ContainsFunc(t.Statements, func(s sqllend.Statement) bool { return s.Is(verbs...) })
}

// mayRename guesses whether a request changes the search path.
func mayRename(req *sqllend.Request) bool {
	const setting = "search_path"
	sets := func(s sqllend.Statement) bool { return s.Is("set") && (s.Mentions("schema") || s.Mentions(setting)) }
	names := func(arg driver.NamedValue) bool { name, _ := arg.Value.(string); return name == setting }
	return strings.Contains(req.SQL, setting) || slices.ContainsFunc(req.Statements, sets) || slices.ContainsFunc(req.Args, names)
}
