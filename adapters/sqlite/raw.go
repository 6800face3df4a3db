package sqlite

import (
	"database/sql/driver"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// rawSession implements [sqllend.Session]. It has no state to keep or to undo: SQLite says whether a
// transaction is open, and only a statement with the trait [sqllend.Retires] can change a connection.
type rawSession struct{ conn *sqlconn.Conn }

func newRawSession(c *sqlconn.Conn) sqllend.Session { return rawSession{c} }

// CheckNamedValue spells a time as the adapter does, so that it compares with stored ones.
func (rawSession) CheckNamedValue(arg *driver.NamedValue) (err error) {
	arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	if t, ok := arg.Value.(time.Time); ok {
		arg.Value = sqlitedialect.FormatTime(adapters.Time(t))
	}
	return err
}

func (rawSession) Parse(sql string) (sqllend.Text, error) { return parse(sql), nil }

func (s rawSession) Prepare(sql string) (int, error) {
	return s.conn.Prepare(sqlconn.Statement{SQL: sql})
}

func (s rawSession) Start(req *sqllend.Request) (sqllend.Plan, error) {
	c, plan := s.conn, sqllend.Plan{SQL: req.SQL}
	if len(req.Statements) == 1 {
		// The driver would take a comment after the semicolon for the statement whose rows are wanted.
		plan.SQL = req.SQL[:req.Statements[0].End]
	}
	if c.InTransaction() {
		return plan, s.enforceReadOnly(req)
	}
	if req.IsScript() {
		// A script that finds the database locked cannot be tried again, so SQLite has to do the waiting.
		c.Retire()
		plan.SQL = fmt.Sprintf("PRAGMA busy_timeout = %d; %s", sqlconn.Milliseconds(req.LockTimeout), req.SQL)
	}
	switch {
	case s.inTransaction():
		// To release the savepoint that began the transaction commits it, and what follows a ROLLBACK commits by itself.
		plan.Commits = req.Has(sqllend.Ends | sqllend.Savepoint)
	case needsWrapping(req):
		return plan, c.BeginDeferred()
	default:
		plan.Commits = true
	}
	if plan.Commits && req.IsScript() {
		plan.PartlyStored = s.watchCommits()
	}
	return plan, nil
}

// needsWrapping reports whether a request could fail and be stored all the same. SQLite keeps what a statement
// did before OR FAIL stopped it. It also commits as rows are closed, even after an error, and the driver closes a script's rows unseen.
func needsWrapping(req *sqllend.Request) bool {
	if !req.IsScript() {
		return req.Is(sqllend.Data)
	}
	return req.WantsRows && !slices.ContainsFunc(req.Statements, func(s sqllend.Statement) bool { return !s.Has(sqllend.Data) })
}

// enforceReadOnly makes a read-only transaction refuse writes. SQLite has no such transaction of its own.
// An application's counts as read-only only if its connection refuses them already.
func (s rawSession) enforceReadOnly(req *sqllend.Request) error {
	if !s.conn.ReadOnly() || s.conn.Joined() || req.Is(sqllend.Select) {
		return nil
	}
	s.conn.Retire()
	return s.conn.Run("PRAGMA query_only = 1")
}

// watchCommits returns a function that tells whether SQLite has committed a write since, as
// each statement of a script does by itself. The hook stays, so the connection must be retired.
func (s rawSession) watchCommits() func() bool {
	committed := false
	if hooks, ok := s.conn.Driver().(interface{ RegisterCommitHook(func() int) }); ok {
		hooks.RegisterCommitHook(func() int {
			committed = true
			return 0 // lets the commit go ahead
		})
	}
	return func() bool { return committed }
}

// inTransaction asks SQLite, which knows of the application's transactions too.
func (s rawSession) inTransaction() bool { return s.conn.Dialect().AfterFailure() != sqlconn.TxNone }

func (rawSession) Finish(*sqllend.Request, error) {}

// HasWritten goes by the grammar, since SQLite has no function that writes.
func (rawSession) HasWritten(req *sqllend.Request) bool { return !req.Is(sqllend.Select) }

// Close has a transaction that the application left open rolled back, by closing the connection.
func (s rawSession) Close() {
	if s.inTransaction() {
		s.conn.Retire()
	}
}
