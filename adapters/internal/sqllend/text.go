package sqllend

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/contracts"
)

var (
	firstWord   = regexp.MustCompile(`^(?:[\s(;]|--[^\n]*|(?s:/\*.*?\*/))*([a-z]*)`)
	toSavepoint = regexp.MustCompile(`\sto\s`)
	rowLock     = regexp.MustCompile(`\sfor\s+(update|share|no|key)\b`)
)

// text is an application's SQL, with what can be told of it without parsing.
// A wrong guess errs towards closing a connection that could have been kept.
type text struct {
	sql, lower, verb string
	script           bool // it may hold several statements
}

func inspect(sql string) text {
	lower := strings.ToLower(sql)
	return text{
		sql:    sql,
		lower:  lower,
		verb:   firstWord.FindStringSubmatch(lower)[1],
		script: strings.Contains(strings.TrimRight(sql, "; \t\r\n"), ";"),
	}
}

func (t text) is(verbs ...string) bool { return slices.Contains(verbs, t.verb) }

func (t text) begins() bool { return t.is("begin", "start") }

func (t text) ends() bool {
	return t.is("commit", "end", "abort") || t.is("rollback") && !toSavepoint.MatchString(t.lower)
}

func (t text) usesSavepoint() bool { return t.is("savepoint", "release", "rollback") }

func (t text) isRead() bool { return !t.script && t.is("select", "values", "table", "show") }

func (t text) isData() bool {
	return t.isRead() || !t.script && t.is("with", "insert", "update", "delete", "merge", "replace", "explain")
}

func (t text) mayLock() bool { return t.isData() && !t.isRead() || rowLock.MatchString(t.lower) }

// mayLeaveState reports whether the connection's next user might notice the statement.
func (t text) mayLeaveState() bool {
	return !t.isData() || strings.Contains(t.lower, "set_config") || strings.Contains(t.lower, "advisory_lock") ||
		strings.Contains(t.lower, "into temp")
}

func (t text) check(inTransaction bool) error {
	switch {
	case inTransaction && (t.begins() || t.ends()):
		return fmt.Errorf("%w: %s inside Transact, which begins and ends the transaction itself",
			contracts.ErrInvalid, strings.ToUpper(t.verb))
	case t.is("copy") && (strings.Contains(t.lower, "stdin") || strings.Contains(t.lower, "stdout")):
		return fmt.Errorf("%w: COPY to or from the client; use a batch", contracts.ErrNotSupported)
	}
	return nil
}
