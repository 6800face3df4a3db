package sqllend

import (
	"database/sql/driver"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/contracts"
)

// command is one statement, known by its first words. They tell what the grammar
// settles, such as that it ends a transaction. They never tell whether it writes
// or changes the session, since any statement can call a function that does.
type command struct {
	words      []string // in lower case
	start, end int      // where it lies in the text, without its semicolon
	withClient bool     // it is a COPY to or from the client
	defines    bool     // it is a DO whose body may hold DDL
}

func (c command) word(i int) string {
	if i < len(c.words) {
		return c.words[i]
	}
	return ""
}

func (c command) is(verbs ...string) bool { return slices.Contains(verbs, c.word(0)) }
func (c command) has(word string) bool    { return slices.Contains(c.words, word) }

func (c command) createsTrigger() bool {
	return c.word(1) == "trigger" || strings.HasPrefix(c.word(1), "temp") && c.word(2) == "trigger"
}

// addsAction reports a command after which a write may do more than before, and no statement fails to show it.
func (c command) addsAction() bool { return c.is("create") && (c.has("trigger") || c.has("rule")) }

// begins reports that a transaction is open after the command.
func (c command) begins() bool {
	return c.is("begin", "start") || c.ends() && c.has("chain") && !c.has("no")
}

func (c command) ends() bool {
	if c.is("prepare") {
		return c.word(1) == "transaction"
	}
	return c.is("commit", "end", "abort", "rollback") && !c.has("to") && c.word(1) != "prepared"
}

func (c command) commits() bool  { return c.ends() && !c.is("abort", "rollback") }
func (c command) controls() bool { return c.begins() || c.ends() }

// runsProcedure reports that the command may commit by itself, unless it is in a transaction.
func (c command) runsProcedure() bool { return c.is("call", "do") }

func (c command) usesSavepoint() bool { return c.is("savepoint", "release", "rollback") }

// isForTransaction reports a command that a server refuses outside one.
func (c command) isForTransaction() bool { return c.is("lock", "savepoint") }

// isData reports that the command can be prepared, and is the same in a transaction as outside.
func (c command) isData() bool {
	if c.is("explain") {
		return !c.has("pragma") // which acts as it is compiled
	}
	return c.is("select", "values", "table", "show", "with", "insert", "update", "delete", "merge", "replace")
}

// isUnusual reports a command that is not known to leave a connection and its
// prepared statements fit for use: DDL, a PRAGMA, ATTACH, DEALLOCATE and all the rest.
func (c command) isUnusual() bool {
	if c.is("do") {
		return c.defines
	}
	return !c.isData() && !c.controls() && !c.usesSavepoint() &&
		!c.is("set", "reset", "lock", "notify", "call", "declare", "fetch", "move", "close")
}

// text is what an application passes as SQL.
type text struct {
	sql      string
	syntax   syntax
	commands []command
}

func (s syntax) read(sql string) text { return text{sql: sql, syntax: s, commands: s.split(sql)} }

func (t text) has(kind func(command) bool) bool { return slices.ContainsFunc(t.commands, kind) }

func (t text) isScript() bool { return len(t.commands) > 1 }

// isData reports a single command that is.
func (t text) isData() bool { return len(t.commands) == 1 && t.commands[0].isData() }

func (t text) isAllData() bool {
	return len(t.commands) > 0 && !t.has(func(c command) bool { return !c.isData() })
}

func (t text) isSelect() bool {
	return t.isData() && t.commands[0].is("select", "values", "table", "show")
}

// leavesOpen tells whether a transaction is open after all the commands, from whether one was before.
func (t text) leavesOpen(open bool) bool {
	for _, c := range t.commands {
		open = c.begins() || open && !c.ends()
	}
	return open
}

// commitsMidway reports that a command can fail after another has committed.
func (t text) commitsMidway() bool {
	return t.isScript() && slices.ContainsFunc(t.commands[:len(t.commands)-1], command.commits)
}

// checkDeferred comes before a COMMIT that is to begin another transaction, which one that fails does not.
const checkDeferred = "SET CONSTRAINTS ALL IMMEDIATE; "

// pinned rewrites a text that controls transactions, for a session that is in one and has to
// stay in one, even if a command fails. Whether that is the application's own is told by open.
func (t text) pinned(open bool) string {
	var sql strings.Builder
	for i, c := range t.commands {
		if c.commits() {
			sql.WriteString(checkDeferred)
		}
		sql.WriteString(t.sql[c.start:c.end])
		switch open = c.begins() || open && !c.ends(); {
		case open:
		case i < len(t.commands)-1 && !c.ends():
		case !c.ends():
			sql.WriteString("; " + checkDeferred + "COMMIT AND CHAIN")
		case i < len(t.commands)-1 || c.is("prepare") || c.has("chain"):
			sql.WriteString("; BEGIN")
		default:
			sql.WriteString(" AND CHAIN") // after which nothing can fail
		}
		sql.WriteString(";\n")
	}
	return sql.String()
}

// beforeCommits puts statements before each command that may commit: a COMMIT, and the last of a script.
func (t text) beforeCommits(statements string) string {
	sql := t.sql
	for i, c := range slices.Backward(t.commands) {
		if c.commits() || t.isScript() && i == len(t.commands)-1 && !c.controls() {
			sql = sql[:c.start] + statements + sql[c.start:]
		}
	}
	return sql
}

func (t text) check(inTransaction bool) error {
	if strings.Contains(t.sql, "\x00") {
		return fmt.Errorf("%w: the SQL holds a NUL, where the database would stop reading it", contracts.ErrInvalid)
	}
	for _, c := range t.commands {
		switch {
		case inTransaction && c.controls():
			return fmt.Errorf("%w: %s inside Transact, which begins and ends the transaction itself",
				contracts.ErrInvalid, strings.ToUpper(c.word(0)))
		case c.withClient:
			return fmt.Errorf("%w: COPY to or from the client; use a batch", contracts.ErrNotSupported)
		}
	}
	return nil
}

// The two hints below are guesses. Neither decides what is stored, or what is said of it.

var rowLock = regexp.MustCompile(`(?i)\sfor\s+(update|share|no|key)\b`)

// mayLock hints that the sum of the waits for locks is worth watching. The database limits each wait anyway.
func (t text) mayLock() bool { return t.isData() && !t.isSelect() || rowLock.MatchString(t.sql) }

// mayRename hints that names mean other tables from here on, so that a prepared statement may be refused.
func (t text) mayRename(args []driver.NamedValue) bool {
	const setting = "search_path"
	return t.has(func(c command) bool { return c.isUnusual() || c.is("set") && (c.has("schema") || c.has(setting)) }) ||
		strings.Contains(t.sql, setting) ||
		slices.ContainsFunc(args, func(arg driver.NamedValue) bool { name, _ := arg.Value.(string); return name == setting })
}
