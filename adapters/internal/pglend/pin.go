package pglend

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

// A pooler gives a session to other clients whenever the session is in no transaction. So a session
// that may hold state is pinned: each of its transactions is followed by an empty one in the same message.
// If the guard cannot restore the session, the connection closes inside that empty
// transaction, and the pooler then closes the session too.

// Pooling tells whether a pooler is in the way.
type Pooling int

// MaybePooled means that the session cannot tell.
const (
	NotPooled Pooling = iota
	MaybePooled
	Pooled
)

const (
	rollBackPinned = "ROLLBACK; BEGIN"
	// checkDeferred comes before a COMMIT that is to begin another transaction, since a COMMIT that fails begins none.
	checkDeferred = "SET CONSTRAINTS ALL IMMEDIATE; "
)

// pinAndNote pins the session, and shows the guard a request that is in no transaction of the application's.
func (s *session) pinAndNote(req *sqllend.Request) error {
	c, wasPinned := s.conn, s.pinned
	s.pinned = true
	if c.InTransaction() {
		commit := "COMMIT AND CHAIN"
		if !c.ReadOnly() {
			commit = s.BeforeCommit() + commit
		}
		c.EndWith(checkDeferred+commit, rollBackPinned)
		return s.guard.note(req)
	}
	if !wasPinned {
		if err := c.Run("BEGIN"); err != nil {
			return err
		}
	}
	if err := s.guard.note(req); err != nil {
		return err
	}
	// The request begins a transaction itself. It may set the isolation level only in one that has run no query, as the guard just has.
	return s.repin()
}

// repin replaces the transaction that pins the session, if one does, with a fresh one.
func (s *session) repin() error {
	if !s.pinned {
		return nil
	}
	return s.conn.Run(rollBackPinned)
}

// unpin gives a pinned session back to the pooler, unless it holds state.
func (s *session) unpin() {
	if s.guard.restore() && s.conn.Run("COMMIT") == nil {
		s.pinned, s.guard = false, nil // the next request may meet another session
	}
}

// dropPin prepares for a statement that cannot run in a transaction, although the session may hold state.
func (s *session) dropPin() error {
	switch {
	case !s.pinned:
		return nil
	case s.Pooling == Pooled:
		return fmt.Errorf("%w: the statement cannot run in a transaction, and outside one the pooler would give "+
			"this callback's session state to other clients; run it in a callback of its own", contracts.ErrNotSupported)
	}
	s.pinned, s.Pooling = false, NotPooled // an application that sends such a statement assumes that there is no pooler
	return s.conn.Run("COMMIT")
}

// keepingPinned rewrites a text that begins or ends transactions, so that the session stays in one
// even if a statement fails. open tells whether the present transaction is the application's own.
func keepingPinned(t sqllend.Text, open bool) string {
	var sql strings.Builder
	for i, s := range t.Statements {
		if s.Has(sqllend.Commits) {
			sql.WriteString(checkDeferred)
		}
		sql.WriteString(t.SQL[s.Start:s.End])
		open = openAfter(open, s)
		switch last, ends := i == len(t.Statements)-1, s.Has(sqllend.Ends); {
		case open, !ends && !last:
		case !ends: // the server would commit a script that ends outside a transaction
			sql.WriteString("; " + checkDeferred + "COMMIT AND CHAIN")
		case !last || s.Is("prepare") || s.Mentions("chain"):
			sql.WriteString("; BEGIN")
		default:
			sql.WriteString(" AND CHAIN") // nothing can then fail after the commit
		}
		sql.WriteString(";\n")
	}
	return sql.String()
}
