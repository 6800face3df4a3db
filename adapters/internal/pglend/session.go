// Package pglend is PostgreSQL's side of package sqllend, for any driver. It keeps that package's rules in three ways:
//
//   - A request runs in a transaction of its own wherever its error would otherwise not tell what is stored.
//   - A guard sees every statement before it is sent. Afterwards the guard either
//     finds or makes the session as it was, or the connection is closed.
//   - Behind a pooler, a session that may hold state is pinned: it is always in a transaction, so no other client is given it.
package pglend

import (
	"context"
	"database/sql/driver"
	"fmt"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
	"github.com/repokit/repokit/contracts"
)

// cleanUpTimeout is how long the server may take over what follows a request, before its connection is given up.
const cleanUpTimeout = 2 * time.Second

// Server is what the adapter knows of the other end of a connection.
type Server interface {
	driver.NamedValueChecker
	// ServerError reads an error, if the server sent it.
	ServerError(err error) (pgdialect.ServerError, bool)
	// BeforeCommit returns the statements, if any, without which a commit may hide that it is in doubt.
	BeforeCommit() string
	// Settings returns the statements that set up a session of the adapter's own. A lock timeout of zero is left out.
	Settings(lockTimeout time.Duration) string
}

// Options tell who else uses a connection's session.
type Options struct {
	Pooling Pooling
	// Borrowed means that the connection belongs to an application's pool.
	Borrowed bool
}

// guard keeps what an application's SQL does to a session from the session's next user.
type guard interface {
	// note comes before each request.
	note(req *sqllend.Request) error
	// restore reports whether the session is as it was before the first request, after
	// making it so where it can. The application's transaction has ended.
	restore() bool
	// abandon frees at once what others may wait for in a session that is about to be closed.
	abandon()
}

// session implements [sqllend.Session] and [sqllend.Unwrapper].
type session struct {
	Server
	Options
	conn   *sqlconn.Conn
	syntax *sqlscan.Syntax // that of the latest text
	guard  guard           // nil until the server's present session has had a request

	ownTx  bool // the application has begun a transaction by a statement
	failed bool // the latest request failed, which may have aborted that transaction
	pinned bool
}

var _ sqllend.Unwrapper = (*session)(nil)

// NewSession returns the session for one lease of a connection.
func NewSession(c *sqlconn.Conn, server Server, opts Options) sqllend.Session {
	return &session{Server: server, Options: opts, conn: c}
}

// Parse asks the server about its settings, if they decide where a statement ends.
func (s *session) Parse(sql string) (sqllend.Text, error) {
	s.syntax = pgdialect.Syntax
	if strings.Contains(sql, `\'`) && strings.Contains(sql, ";") {
		off, err := queryInt(s.conn, "SELECT (current_setting('standard_conforming_strings') = 'off')::int::int8")
		if err != nil {
			return sqllend.Text{}, err
		}
		if off == 1 {
			s.syntax = pgdialect.EscapingSyntax
		}
	}
	return parse(s.syntax, sql)
}

func (s *session) Prepare(sql string) (inputs int, err error) {
	if s.conn.Stateless() {
		return -1, nil
	}
	if !s.ownTx {
		err = s.conn.LimitLockWait()
	}
	if err == nil {
		inputs, err = s.conn.Prepare(sqlconn.Statement{SQL: sql})
	}
	s.failed = s.failed || err != nil
	return inputs, err
}

func (s *session) Start(req *sqllend.Request) (sqllend.Plan, error) {
	if err := s.setUp(req); err != nil {
		return sqllend.Plan{}, err
	}
	return s.plan(req), nil
}

// setUp sends what has to come before a request.
func (s *session) setUp(req *sqllend.Request) error {
	c := s.conn
	note := func() error { return s.note(req) }
	switch {
	case c.InTransaction():
		return inOrder(note, c.LimitLockWait)
	case s.ownTx:
		return inOrder(func() error { return s.refuseAbortedCommit(req) }, note, func() error { return s.readyCommit(req) })
	case !req.IsScript() && hasVerb(req.Text, "lock", "savepoint"): // wrapped, it would succeed and be undone
		return fmt.Errorf("%w: %s needs a transaction", contracts.ErrInvalid, strings.ToUpper(req.Statements[0].Verb()))
	}
	if err := s.repin(); err != nil {
		return err
	}
	wrap := func() error { return c.Begin(adapters.BeginRequest{}) }
	switch wrapped := s.needsWrapping(req); {
	case wrapped && s.Pooling != NotPooled: // only in a transaction do the guard and the request meet the same session
		return inOrder(wrap, note)
	case wrapped:
		return inOrder(note, wrap)
	case c.Stateless():
		return note()
	}
	return inOrder(note, c.LimitLockWait)
}

// needsWrapping decides whether a request that is in no transaction gets one of its own.
func (s *session) needsWrapping(req *sqllend.Request) bool {
	switch {
	case req.Has(sqllend.Controls):
		return false
	case s.Pooling != NotPooled: // to pin the session
		return true
	case s.conn.Stateless() && (len(req.Args) > 0 || req.Is(sqllend.Data) || s.BeforeCommit() != ""): // to have the adapter's settings
		return true
	}
	// A procedure could commit a part of its work unseen. In a transaction it fails instead, and is sent again unwrapped.
	return req.Abandonable || hasVerb(req.Text, "call", "do")
}

// note shows a request to the guard, and pins the session if that is called for.
func (s *session) note(req *sqllend.Request) error {
	if s.conn.Joined() { // the session and its transaction are the application's, and so is what its SQL leaves in them
		return nil
	}
	if s.guard == nil {
		s.guard = resetting{s.conn, s.Server}
		if s.conn.Stateless() {
			s.guard = &comparing{conn: s.conn, borrowed: s.Borrowed}
		}
	}
	if s.Pooling == NotPooled || s.ownTx {
		return s.guard.note(req)
	}
	return s.pinAndNote(req)
}

func (s *session) plan(req *sqllend.Request) sqllend.Plan {
	plan := sqllend.Plan{SQL: req.SQL, Renames: mayRename(req)}
	if s.pinned && req.Has(sqllend.Controls) {
		plan.SQL = keepingPinned(req.Text, s.ownTx)
	}
	plan.Commits = !s.conn.InTransaction() && (!s.ownTx || commitsInside(req.Text))
	if !plan.Commits || !req.IsScript() {
		return plan
	}
	if before := s.BeforeCommit(); before != "" {
		plan.SQL = insertBeforeCommits(split(s.syntax, plan.SQL), before)
	}
	if allButLast := (sqllend.Text{Statements: req.Statements[:len(req.Statements)-1]}); allButLast.Has(sqllend.Commits) {
		plan.PartlyStored = cannotTell
	}
	return plan
}

// cannotTell is the [sqllend.Plan.PartlyStored] of SQL that commits before its end. The server does not say how far it got.
func cannotTell() bool { return true }

// invalidTransactionTermination is the SQLSTATE of a procedure that tries to commit inside a transaction.
const invalidTransactionTermination = "2D000"

func (s *session) NeedsAutocommit(req *sqllend.Request, failure error) bool {
	e, ok := s.ServerError(failure)
	switch {
	case !ok || e.Routine == "exec_stmt_raise": // RAISE can give any SQLSTATE
		return false
	case s.Pooling == Pooled && len(req.Args) > 0: // arguments take two messages, between which a pooler may change the session
		return false
	}
	return e.State == invalidTransactionTermination || e.Routine == "PreventInTransactionBlock"
}

func (s *session) StartUnwrapped(req *sqllend.Request, failure error) (sqllend.Plan, error) {
	if err := s.dropPin(); err != nil {
		return sqllend.Plan{}, err
	}
	plan := s.plan(req)
	if e, _ := s.ServerError(failure); e.State == invalidTransactionTermination {
		plan.PartlyStored = cannotTell
	}
	return plan, nil
}

func (s *session) HasWritten(*sqllend.Request) (written bool) {
	s.cleanUp(func() {
		id, err := queryInt(s.conn, "SELECT txid_current_if_assigned()")
		written = id != 0 || err != nil
	})
	return written
}

func (s *session) Close() {
	if s.guard == nil {
		if s.ownTx {
			s.conn.Retire()
		}
		return
	}
	s.cleanUp(func() {
		if !s.restore() {
			s.guard.abandon()
			s.conn.Retire()
		}
	})
}

// restore ends the application's transaction, and reports whether the session is fit for its next user.
func (s *session) restore() bool {
	if s.ownTx {
		s.rollBack()
	}
	switch {
	case s.ownTx:
		return false
	case s.pinned:
		s.unpin()
		return !s.pinned
	}
	return s.guard.restore()
}

// cleanUp runs work as a call of its own, whatever has become of the application's context.
func (s *session) cleanUp(work func()) {
	ctx, cancel := context.WithTimeout(s.conn.Detached(), cleanUpTimeout)
	defer cancel()
	s.conn.Watch(ctx, sqlconn.Call{})
	defer s.conn.Unwatch()
	work()
}

// inOrder runs steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// queryInt returns the one value of a query that has no arguments.
func queryInt(c *sqlconn.Conn, sql string) (value int64, err error) {
	err = c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		value = sqlconn.Int(row[0])
		return nil
	})
	return value, err
}
