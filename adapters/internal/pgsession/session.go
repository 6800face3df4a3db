package pgsession

import (
	"context"
	"database/sql/driver"
	"errors"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// identity tells a session where it is. A stateless one asks in each transaction.
const identity = "SELECT pg_backend_pid()::int8, pg_is_in_recovery(), " +
	"current_setting('default_transaction_read_only') = 'on', current_setting('synchronous_standby_names') = ''"

// Session implements [sqlconn.NetworkDriver] over a driver's connection.
type Session struct {
	Options
	sqlconn.Runner
	link    Link
	dialect pgdialect.Conn
	// identify asks for the session's identity, and gives up a connection whose server is not to be used.
	identify sqlconn.Step

	// These are the latest answer to identity.
	processID atomic.Int64
	rank      Rank
	pooled    bool // a pooler is in the way, or may be

	origin origin // zero if the session is stateless
}

var _ sqlconn.NetworkDriver = (*Session)(nil)

// New returns the session of a connection. The driver passes it each notice from then on,
// and calls [Session.SetUp] unless the connection is borrowed.
func New(link Link, opts Options) *Session {
	s := &Session{Options: opts, Runner: link.Runner(), link: link}
	s.identify = sqlconn.Select(identity, func(row []driver.Value) error {
		if !s.readIdentity(row) {
			return sqlconn.WrongServerError{Reason: errStandby}
		}
		return nil
	})
	s.dialect.Errors, s.dialect.Identify = link, &s.identify
	return s
}

// readIdentity takes the answer to identity, and reports whether the server may be used.
func (s *Session) readIdentity(row []driver.Value) bool {
	s.processID.Store(sqlconn.Int(row[0]))
	wire := s.link.Wire()
	s.pooled = s.Pooled || wire == nil || wire.ProcessID() != s.processID.Load() // a pooler makes up the ID that it announces
	switch {
	case sqlconn.Bool(row[1]):
		s.rank = Standby
	case sqlconn.Bool(row[2]):
		s.rank = ReadOnlyPrimary
	default:
		s.rank = WritablePrimary
	}
	s.dialect.WithoutStandby = sqlconn.Bool(row[3])
	return s.Placement.Admits(s.rank, s.pooled)
}

// SetUp finds out where a new connection leads and, unless a pooler is in the way, applies the adapter's settings to it.
func (s *Session) SetUp() error {
	row, err := queryRow(context.Background(), s, identity+originSQL)
	switch {
	case err != nil:
		return err
	case !s.readIdentity(row):
		return errStandby
	case s.pooled:
		return nil
	}
	s.dialect.Identify, s.origin = nil, origin{sqlconn.Int(row[4]), sqlconn.Int(row[5])}
	settings, err := s.Prepare(context.Background(), pgdialect.SessionSettings(0), false)
	if err == nil {
		_, err = settings.Exec(context.Background(), nil)
	}
	return err
}

// Notice takes note of a notice, given the name of the server's routine that sent it.
func (s *Session) Notice(routine string) { s.dialect.Notice(routine) }

// Rank returns the rank that the server had when it was last asked.
func (s *Session) Rank() Rank { return s.rank }

// Stale reports that the session's server is no longer the one to use.
func (s *Session) Stale() bool { return s.Placement.Superseded(s.rank) }

// Stateless reports that the server's session is shared, through a pooler or an application's pool.
func (s *Session) Stateless() bool { return s.dialect.Identify != nil }

// Ping also learns where a stateless session is, while its work can still start over on another.
func (s *Session) Ping(c *sqlconn.Conn, idle time.Duration) error {
	if !s.link.MayBeDead(idle) {
		return nil
	}
	if s.PingTimeout > 0 {
		defer time.AfterFunc(s.PingTimeout, s.Sever).Stop()
	}
	if c.InTransaction() || !s.Stateless() {
		return c.Run("SELECT 1")
	}
	_, err := c.Batch(s.identify)
	return err
}

// Sever implements [sqlconn.NetworkDriver].
func (s *Session) Sever() { s.link.Sever() }

// Close implements [sqlconn.Driver].
func (s *Session) Close(clean bool) { s.link.Close(clean) }

// query runs SQL that has no arguments on the driver itself, so that no error is classified and nothing is watched.
// The query gets only the values of ctx.
func query(ctx context.Context, runner sqlconn.Runner, sql string) (sqlconn.Cursor, error) {
	ctx = context.WithoutCancel(ctx)
	statement, err := runner.Prepare(ctx, sql, false)
	if err != nil {
		return nil, err
	}
	return statement.Query(ctx, nil)
}

// queryRow returns the first row of a query.
func queryRow(ctx context.Context, runner sqlconn.Runner, sql string) ([]driver.Value, error) {
	rows, err := query(ctx, runner, sql)
	if err != nil {
		return nil, err
	}
	row := make([]driver.Value, len(rows.Columns()))
	return row, errors.Join(rows.Next(row), rows.Close())
}
