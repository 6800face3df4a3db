package sqllend

import (
	"context"
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// tidyTimeout is how long a server may take over what follows a statement, before its connection is given up.
const tidyTimeout = 2 * time.Second

// session is what an application's SQL has made of a lease's connection.
//
// Behind a pooler, a session that may hold state is pinned: each transaction is
// followed by an empty one in the same message, so the pooler never sees it free.
// If it cannot be restored, the connection closes inside that transaction, on
// which the pooler closes the session too.
type session struct {
	conn    *sqlconn.Conn
	server  Server // nil for a database in this process
	guard   Guard  // nil unless the server's present session has had a statement
	pooling Pooling

	ownTx  bool // the application has begun a transaction by a statement
	failed bool // the latest statement did, which may have aborted that transaction
	pinned bool
	// unprepared means that the connection's prepared statements may not fit the application's names.
	unprepared bool
}

func newSession(c *sqlconn.Conn) *session {
	s := &session{conn: c}
	if s.server, _ = c.Backend().(Server); s.server != nil {
		s.pooling = s.server.Pooling()
	}
	return s
}

// note shows a statement to the guard, and pins the session if that is called for.
func (s *session) note(sql string, args []driver.NamedValue) error {
	c := s.conn
	if s.server == nil {
		return nil
	}
	if s.guard == nil {
		s.guard = s.server.Guard(c)
	}
	note := func() error { return s.guard.Note(sql, args) }
	switch {
	case s.pooling == NotPooled || s.ownTx:
		return note()
	case c.InTransaction():
		s.pinned = true
		commit := "COMMIT AND CHAIN"
		if !c.ReadOnly() {
			commit = s.server.BeforeCommit() + commit
		}
		c.EndWith(checkDeferred+commit, "ROLLBACK; BEGIN")
		return note()
	case s.pinned:
		return inOrder(note, s.repin)
	}
	// The statement begins a transaction itself, and may set its isolation level only in one that has run no query.
	s.pinned = true
	return inOrder(func() error { return c.Run("BEGIN") }, note, s.repin)
}

// repin rolls back the transaction that pins the session, if one does, and begins another.
func (s *session) repin() error {
	if !s.pinned {
		return nil
	}
	return s.conn.Run("ROLLBACK; BEGIN")
}

// unpin gives the session back to the pooler, unless it holds state.
func (s *session) unpin() {
	if s.pinned && s.guard.Restore() && s.conn.Run("COMMIT") == nil {
		s.pinned, s.guard = false, nil // the next session may be another
	}
}

// leaveTransactions prepares for a statement that runs in none.
func (s *session) leaveTransactions() error {
	switch {
	case !s.pinned:
		return nil
	case s.pooling == Pooled:
		return fmt.Errorf("%w: the statement cannot run in a transaction, and outside one the pooler would give "+
			"this callback's session state to other clients; run it in a callback of its own", contracts.ErrNotSupported)
	}
	s.pinned, s.pooling = false, NotPooled // which is what the application takes for granted
	return s.conn.Run("COMMIT")
}

// refuseAbortedCommit fails a COMMIT of the application's that a server would answer with a rollback and no error.
func (s *session) refuseAbortedCommit(t text) error {
	if s.server == nil || !s.failed || len(t.commands) == 0 || !t.commands[0].commits() {
		return nil
	}
	if err := s.conn.Run("SELECT 1"); err != nil {
		s.rollBack()
		return fmt.Errorf("the transaction was rolled back, because a statement in it had failed: %w", err)
	}
	return nil
}

// rollBack ends the application's transaction.
func (s *session) rollBack() {
	undo := s.repin
	if !s.pinned {
		undo = func() error { return s.conn.Run("ROLLBACK") }
	}
	s.ownTx = undo() != nil
}

// follow comes after a statement outside the adapter's transactions, which ended with
// err. It finds out whether the application is in one of its own.
func (s *session) follow(t text, err error) {
	c := s.conn
	s.failed = err != nil
	switch {
	case s.server == nil:
		s.ownTx = c.Backend().AfterFailure() != sqlconn.Gone
	case !t.has(command.controls):
	case err == nil:
		s.ownTx = t.leavesOpen(s.ownTx)
	case s.ownTx || s.pinned || t.has(command.begins):
		s.tidy(func() { s.followFailure(t) })
	}
	if s.pinned && !s.ownTx {
		s.tidy(s.unpin)
	}
}

// followFailure asks the server, since there is no telling how many of the commands have run.
func (s *session) followFailure(t text) {
	switch remains := s.server.Transaction(s.conn); {
	case remains == sqlconn.Gone && s.pinned:
		s.ownTx, s.pinned, s.guard = false, false, nil
	case remains == sqlconn.Gone:
		s.ownTx = false
	case remains == sqlconn.Usable && s.pinned: // none has
	case remains == sqlconn.Aborted && len(t.commands) == 1 && t.commands[0].commits():
		s.rollBack() // as a COMMIT that fails does
	case s.ownTx || t.has(command.begins):
		s.ownTx = true
	default:
		s.rollBack()
	}
}

// tidy runs work whatever has become of the application's context.
func (s *session) tidy(work func()) {
	ctx, cancel := context.WithTimeout(context.Background(), tidyTimeout)
	defer cancel()
	s.conn.Watch(ctx, sqlconn.Call{})
	defer s.conn.Unwatch()
	work()
}

// end rolls back what is open, and has the connection closed unless its session is as it was.
func (s *session) end() {
	c := s.conn
	c.Rollback()
	if s.guard == nil {
		if s.ownTx {
			c.Retire()
		}
		return
	}
	s.tidy(func() {
		if !s.restore() {
			s.guard.Abandon()
			c.Retire()
		}
	})
}

func (s *session) restore() bool {
	if s.ownTx {
		s.rollBack()
	}
	if s.ownTx || !s.pinned {
		return !s.ownTx && s.guard.Restore()
	}
	s.unpin()
	return !s.pinned
}
