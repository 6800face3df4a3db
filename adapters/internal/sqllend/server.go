package sqllend

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Server is a [sqlconn.Server] that can be lent.
type Server interface {
	Pooling() Pooling
	// Guard returns a guard for the present session. It does no I/O.
	Guard(c *sqlconn.Conn) Guard
	// Transaction asks for the state of the session's transaction. If there is no answer, it is Aborted.
	Transaction(c *sqlconn.Conn) sqlconn.Remains
	// HasWritten asks whether the open transaction has. If there is no answer, it says true.
	HasWritten(c *sqlconn.Conn) bool
	// BeforeCommit returns the statements, if any, without which a commit may hide that it is in doubt.
	BeforeCommit() string
	// Escapes asks whether a backslash escapes a quote in an ordinary string.
	Escapes(c *sqlconn.Conn) (bool, error)
	// NeedsAutocommit reports that a statement failed only because it ran in a
	// transaction, and whether that is because it commits in steps.
	NeedsAutocommit(err error) (needs, inSteps bool)
}

// Guard keeps what an application's SQL does to a session from the session's next user.
type Guard interface {
	// Note comes before each statement.
	Note(sql string, args []driver.NamedValue) error
	// Restore reports whether the session is as it was before the first statement.
	// Unless a pooler has the session, it may make it so. The application's transaction has ended.
	Restore() bool
	// Abandon frees at once what others may wait for in a session that is about to be closed.
	Abandon()
}

// Pooling tells whether a pooler gives the session to other clients whenever it is in no transaction.
type Pooling int

// The answers.
const (
	NotPooled Pooling = iota
	MaybePooled
	Pooled
)
