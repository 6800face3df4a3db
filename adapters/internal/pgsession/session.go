package pgsession

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// identity tells a session where it is. A stateless one asks in each transaction.
const identity = "SELECT pg_backend_pid()::int8, pg_is_in_recovery(), " +
	"current_setting('default_transaction_read_only') = 'on', current_setting('synchronous_standby_names') = ''"

// sessionSettings are those of a session that is the adapter's own.
var sessionSettings = "SET default_transaction_isolation = 'read committed'; SET " + hearWarnings + "; " + pgdialect.SetValueSettings("SET")

// Session implements [sqlconn.Server] over a driver's connection.
type Session struct {
	Options
	link Link
	// stateless means that the server's session is shared, through a pooler or an application's pool.
	stateless bool

	// These are the latest answer to identity.
	processID      atomic.Int64
	rank           Rank
	pooled         bool // a pooler is in the way, or may be
	withoutStandby bool // no commit waits for one

	warned    bool        // a commit has stopped waiting for its standby
	cancelled atomic.Bool // a cancel request was sent in the present call
}

// identify takes the answer to identity, and reports whether the server may be used.
func (s *Session) identify(row []driver.Value) bool {
	s.processID.Store(sqlconn.Int(row[0]))
	n := s.link.Wire()
	s.pooled = n == nil || n.ProcessID() != s.processID.Load() // a pooler makes up the ID that it announces
	switch {
	case sqlconn.Bool(row[1]):
		s.rank = Standby
	case sqlconn.Bool(row[2]):
		s.rank = ReadOnlyPrimary
	default:
		s.rank = WritablePrimary
	}
	s.withoutStandby = sqlconn.Bool(row[3])
	return s.Placement.Admits(s.rank, s.pooled)
}

// New returns the session of a connection. The driver passes it each notice from then on,
// and calls [Session.SetUp] unless the connection is borrowed.
func New(link Link, opts Options) *Session {
	return &Session{Options: opts, link: link, stateless: true}
}

// SetUp finds out where a new connection leads and, unless a pooler is in the way, applies the adapter's settings to it.
func (s *Session) SetUp() error {
	row, err := queryRow(s.link.Driver(), identity)
	if err != nil {
		return err
	}
	if !s.identify(row) {
		return errStandby
	}
	if s.stateless = s.pooled; s.stateless {
		return nil
	}
	_, err = s.link.Driver().ExecContext(context.Background(), sessionSettings, nil)
	return err
}

// Rank returns the rank that the server had when it was last asked.
func (s *Session) Rank() Rank { return s.rank }

// Stale implements sqlconn.Perishable.
func (s *Session) Stale() bool { return s.Placement.Superseded(s.rank) }

func (s *Session) Driver() sqlconn.Driver          { return s.link.Driver() }
func (s *Session) Stateless() bool                 { return s.stateless }
func (s *Session) Suspect(idle time.Duration) bool { return s.link.Suspect(idle) }
func (s *Session) Sever()                          { s.link.Sever() }
func (s *Session) Close(clean bool)                { s.link.Close(clean) }
func (*Session) AfterFailure() sqlconn.Remains     { return sqlconn.Aborted }

func (s *Session) Classify(err error) sqlconn.Fault {
	if e, ok := s.link.ServerError(err); ok {
		return pgdialect.Classify(e)
	}
	switch {
	case errors.Is(err, contracts.ErrNotSupported): // nothing was sent
		return sqlconn.Fault{}
	case s.link.RefusedArguments(err):
		return sqlconn.Fault{Kind: contracts.ErrInvalid}
	}
	return sqlconn.Fault{Kind: contracts.ErrUnavailable, Lost: true}
}

// Begin states the isolation level, so that the database's default plays no part.
func (s *Session) Begin(c *sqlconn.Conn, req adapters.BeginRequest) error {
	begin := "BEGIN ISOLATION LEVEL READ COMMITTED"
	if req.Isolation >= sql.LevelSerializable {
		begin = "BEGIN ISOLATION LEVEL SERIALIZABLE"
	} else if req.Isolation >= sql.LevelRepeatableRead || req.ReadOnly {
		begin = "BEGIN ISOLATION LEVEL REPEATABLE READ"
	}
	if req.ReadOnly {
		begin += " READ ONLY"
	}
	if req.LockTimeout > 0 {
		begin += "; " + setLockTimeout("SET LOCAL", req.LockTimeout)
	}
	if !s.stateless {
		return c.Run(begin)
	}
	return pgdialect.Between(c, begin+"; "+pgdialect.SetValueSettings("SET LOCAL"), identity, "", s.arrive(c))
}

// Ping also learns where a stateless session is, while its work can still start over on another.
func (s *Session) Ping(c *sqlconn.Conn) error {
	if c.InTransaction() || !s.stateless {
		return c.Run("SELECT 1")
	}
	return c.Query(sqlconn.Statement{SQL: identity, Once: true}, s.arrive(c))
}

// arrive takes the answer to identity, and gives up a connection whose server is not to be used.
func (s *Session) arrive(c *sqlconn.Conn) func([]driver.Value) error {
	return func(row []driver.Value) error {
		if !s.identify(row) {
			return c.Misplaced(errStandby)
		}
		return nil
	}
}

func (*Session) LimitLockWait(c *sqlconn.Conn, limit time.Duration) error {
	if c.InTransaction() {
		return c.Run(setLockTimeout("SET LOCAL", limit))
	}
	return c.Run(setLockTimeout("SET", limit))
}

func setLockTimeout(verb string, limit time.Duration) string {
	return fmt.Sprintf("%s lock_timeout = %d", verb, sqlconn.Milliseconds(limit))
}

// TakesScripts reports whether the driver takes several statements in one query.
func (s *Session) TakesScripts() bool { return s.Scripts }
