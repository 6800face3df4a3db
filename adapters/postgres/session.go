package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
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

// line is a way to a server.
type line interface {
	driver() sqlconn.Driver
	// native is nil for a driver that the adapter does not know.
	native() native
	suspect(idle time.Duration) bool
	// sever breaks the line, also during a statement.
	sever()
	hangUp(clean bool)
}

func asDriver(conn any) (sqlconn.Driver, error) {
	usable, ok := conn.(sqlconn.Driver)
	if !ok {
		return nil, fmt.Errorf("%w: the driver %T does not take contexts", contracts.ErrNotSupported, conn)
	}
	return usable, nil
}

// placement knows whether a session's server is one that the store should use.
type placement interface {
	// admits is asked each time that a session has learnt where it is.
	admits(*session) bool
	// superseded reports that an idle session should give way to a new one.
	superseded(rank) bool
}

// session implements sqlconn.Server.
type session struct {
	line      line
	placement placement
	// sideLine opens another line to the same server, to look at this one from.
	sideLine func(context.Context) (line, error)
	// stateless means that the server's session is shared, through a pooler or an application's pool.
	stateless bool
	// foreign means that the driver may not take several statements in a query.
	foreign bool

	// These are the latest answer to identity.
	processID      atomic.Int64
	rank           rank
	pooled         bool // a pooler is in the way, or may be
	withoutStandby bool // no commit waits for one

	warned    bool        // a commit has stopped waiting for its standby
	cancelled atomic.Bool // a cancel request was sent in the present call
}

// identify takes the answer to identity, and reports whether the server may be used.
func (s *session) identify(row []driver.Value) bool {
	s.processID.Store(sqlconn.Int(row[0]))
	n := s.line.native()
	s.pooled = n == nil || n.announcedID() != s.processID.Load() // a pooler makes up the ID that it announces
	switch {
	case sqlconn.Bool(row[1]):
		s.rank = standby
	case sqlconn.Bool(row[2]):
		s.rank = readOnlyPrimary
	default:
		s.rank = writablePrimary
	}
	s.withoutStandby = sqlconn.Bool(row[3])
	return s.placement.admits(s)
}

// setUp readies a new line of the adapter's own, and its session unless others share that.
func (s *session) setUp(l line) error {
	s.line = l
	if n := l.native(); n != nil {
		n.attach(s.hear)
	}
	row, err := queryRow(l.driver(), identity)
	if err != nil {
		return err
	}
	if !s.identify(row) {
		return errStandby
	}
	if s.stateless = s.pooled; s.stateless {
		return nil
	}
	_, err = l.driver().ExecContext(context.Background(), sessionSettings, nil)
	return err
}

// Stale implements sqlconn.Perishable.
func (s *session) Stale() bool { return s.placement.superseded(s.rank) }

func (s *session) Driver() sqlconn.Driver          { return s.line.driver() }
func (s *session) Stateless() bool                 { return s.stateless }
func (s *session) Suspect(idle time.Duration) bool { return s.line.suspect(idle) }
func (*session) Respell(sql string) string         { return sql }
func (s *session) Sever()                          { s.line.sever() }
func (s *session) Close(clean bool)                { s.line.hangUp(clean) }
func (*session) AfterFailure() sqlconn.Remains     { return sqlconn.Aborted }

func (s *session) Classify(err error) sqlconn.Fault {
	if n := s.line.native(); n != nil && n.refused(err) {
		return invalid
	}
	return classify(err)
}

func (s *session) CheckNamedValue(arg *driver.NamedValue) error {
	if checker, ok := s.Driver().(driver.NamedValueChecker); ok {
		return checker.CheckNamedValue(arg)
	}
	return driver.ErrSkip
}

// Begin states the isolation level, so that the database's default plays no part.
func (s *session) Begin(c *sqlconn.Conn, req adapters.BeginRequest) error {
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
func (s *session) Ping(c *sqlconn.Conn) error {
	if c.InTransaction() || !s.stateless {
		return c.Run("SELECT 1")
	}
	return c.Query(sqlconn.Statement{SQL: identity, Once: true}, s.arrive(c))
}

// arrive takes the answer to identity, and gives up a connection whose server is not to be used.
func (s *session) arrive(c *sqlconn.Conn) func([]driver.Value) error {
	return func(row []driver.Value) error {
		if !s.identify(row) {
			return c.Misplaced(errStandby)
		}
		return nil
	}
}

func (*session) LimitLockWait(c *sqlconn.Conn, limit time.Duration) error {
	if c.InTransaction() {
		return c.Run(setLockTimeout("SET LOCAL", limit))
	}
	return c.Run(setLockTimeout("SET", limit))
}

func setLockTimeout(verb string, limit time.Duration) string {
	return fmt.Sprintf("%s lock_timeout = %d", verb, sqlconn.Milliseconds(limit))
}

// TakesScripts reports whether the driver takes several statements in one query.
func (s *session) TakesScripts() bool { return !s.foreign }
