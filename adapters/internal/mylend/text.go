package mylend

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// effects are what a statement may do, as far as its text tells. One that has none only reads.
type effects uint16

const (
	// writes stands for anything that is stored. A write of rows may run triggers.
	writes effects = 1 << iota
	// calls a function that may be a stored one, or takes a named lock.
	calls
	// keeps something in the session, such as a user variable or a temporary table.
	keeps
	// sets a system variable.
	sets
	// moves the session to another database or role.
	moves
	// commits the open transaction, though that is not its purpose.
	commits
	// defers the commit of later statements, other than by BEGIN.
	defers
	// unlocks all named locks, and so the adapter's too.
	unlocks
	// waits in a function that answers an interrupt with a value.
	waits
	// piecemeal means that a failure may leave a part done.
	piecemeal
	// opaque runs statements that its text does not show.
	opaque

	anything = writes | calls | keeps | sets | moves | defers
)

func (e effects) has(any effects) bool { return e&any != 0 }

// parse divides an application's SQL into statements, and returns the effects of each.
func parse(syntax *sqlscan.Syntax, sql string) (sqllend.Text, []effects) {
	t := sqllend.Text{SQL: sql}
	var all []effects
	for s := range syntax.Statements(sql) {
		traits, e, locks := classify(syntax, s, sql[s.Start:])
		t.Statements, t.MayLock = append(t.Statements, sqllend.Statement{Statement: s, Traits: traits}), t.MayLock || locks
		all = append(all, e)
	}
	return t, all
}

// classify is given a text that starts with the statement. It also guesses whether that waits for several locks.
func classify(syntax *sqlscan.Syntax, s sqlscan.Statement, sql string) (_ sqllend.Traits, _ effects, locks bool) {
	inner := readTokens(syntax, sql, s.End-s.Start)
	if s.Is("set") && s.Words[1] == "statement" && inner.afterFor > 0 { // MariaDB's SET STATEMENT … FOR
		for wrapped := range syntax.Statements(sql[inner.afterFor:]) {
			traits, e, locks := classify(syntax, wrapped, sql[inner.afterFor:])
			return traits &^ (sqllend.Data | sqllend.Select), e, locks
		}
	}
	traits, e := byVerb(&s, inner)
	if e.has(commits) && s.Is("create") && inner.trigger {
		traits |= sqllend.AddsTrigger
	}
	if !e.has(commits) { // a definition runs nothing of what it holds
		e |= inner.effects
	}
	return traits, e, inner.locking || e.has(writes) && !e.has(commits)
}

// byVerb takes a statement that it does not know for one that commits, as nearly all the others do.
func byVerb(s *sqlscan.Statement, inner contents) (sqllend.Traits, effects) {
	second := s.Words[1]
	switch s.Verb() {
	case "select", "values", "table":
		return sqllend.Data | sqllend.Select, 0
	case "with":
		if !inner.changesRows {
			return sqllend.Data | sqllend.Select, 0
		}
		return sqllend.Data, writes
	case "insert", "update", "delete", "replace":
		return sqllend.Data, writes
	case "show", "explain", "describe", "desc", "help", "checksum", "do", "signal":
		return 0, 0
	case "analyze":
		if !s.Mentions("table") && !s.Mentions("tables") { // MariaDB runs the statement that follows
			return 0, writes
		}
		return 0, writes | commits
	case "load":
		if second != "index" {
			return 0, writes | keeps
		}
	case "begin":
		if second == "not" {
			return 0, anything | opaque
		}
		return sqllend.Begins, 0
	case "start":
		if second == "transaction" {
			return sqllend.Begins, 0
		}
	case "commit":
		return sqllend.Commits | ending(s), writes
	case "rollback":
		if s.Mentions("to") {
			return sqllend.Savepoint, 0
		}
		return sqllend.RollsBack | ending(s), 0
	case "savepoint", "release":
		return sqllend.Savepoint, 0
	case "call", "execute", "if", "case", "loop", "while", "repeat", "for":
		return 0, anything | opaque
	case "prepare", "deallocate", "handler", "get":
		return 0, keeps
	case "use":
		return 0, keeps | moves
	case "set":
		return 0, setting(second, inner)
	case "create", "drop":
		if second == "prepare" || second == "temporary" || second == "or" && s.Words[3] == "temporary" {
			return 0, keeps
		}
		if s.Is("drop") && inner.comma {
			return 0, writes | commits | piecemeal
		}
		return 0, writes | commits
	case "alter", "rename", "truncate", "grant", "revoke", "optimize", "repair", "check":
		return 0, writes | commits
	}
	return sqllend.Retires, writes | keeps | defers | commits
}

// ending returns what the options of a COMMIT or a ROLLBACK add to it.
func ending(s *sqlscan.Statement) (traits sqllend.Traits) {
	if i := slices.Index(s.Words[:], "chain"); i > 0 && s.Words[i-1] != "no" {
		traits |= sqllend.Begins
	}
	if s.Mentions("release") {
		traits |= sqllend.Retires
	}
	return traits
}

func setting(second string, inner contents) effects {
	switch {
	case second == "password", second == "default":
		return writes | commits
	case second == "role":
		return keeps | moves
	case inner.autocommit:
		return keeps | sets | defers | commits
	case inner.completionType:
		return keeps | sets | defers
	}
	return keeps | sets
}

// contents is what a statement holds beyond its first words.
type contents struct {
	effects                              effects
	locking, changesRows, comma, trigger bool
	autocommit, completionType           bool
	afterFor                             int // the offset that follows its first FOR outside parentheses
}

// readTokens reads the tokens that start in the first length bytes of sql.
func readTokens(syntax *sqlscan.Syntax, sql string, length int) (c contents) {
	var previous, beforeName string // beforeName is the token before the latest name, qualified or not
	depth := 0
	for at, token := range syntax.Tokens(sql) {
		if at >= length {
			break
		}
		if token[0] != '\'' {
			token = strings.ToLower(strings.Trim(token, "`\""))
		}
		switch token {
		case "(":
			depth++
			c.effects |= callOf(beforeName, previous)
		case ")":
			depth--
		case ",":
			c.comma = true
		case "=", "@":
			if token == "=" && previous == ":" || token == "@" && previous == "into" {
				c.effects |= keeps
			}
		case "for":
			if depth == 0 && c.afterFor == 0 {
				c.afterFor = at + len(token)
			}
		case "update", "delete", "insert", "share":
			locking := previous == "for" || token == "share"
			c.locking, c.changesRows = c.locking || locking, c.changesRows || !locking && depth == 0
		case "trigger":
			c.trigger = true
		case "autocommit", "completion_type":
			if userVariable := previous == "@" && !strings.HasSuffix(sql[:at], "@@"); !userVariable {
				c.autocommit, c.completionType = c.autocommit || token == "autocommit", true
			}
		}
		if token != "." && previous != "." {
			beforeName = previous
		}
		if previous == "." {
			token = "." + token // no function of the server's has a qualified name
		}
		previous = token
	}
	return c
}
