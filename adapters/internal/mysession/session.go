package mysession

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Session implements [sqlconn.NetworkDriver] over a driver's connection.
type Session struct {
	Options
	*runner
	link     Link
	dialect  mydialect.Conn
	profile  Profile
	identity Identity
	turns    turns
	borrower context.Context // that of the call which has borrowed the connection from an application's pool, or nil
	unfollow func() bool
}

var _ sqlconn.NetworkDriver = (*Session)(nil)

// New returns the session of a connection that has been inspected. It sends nothing.
func New(link Link, profile Profile, identity Identity, opts Options) *Session {
	s := &Session{Options: opts, runner: newRunner(link, profile.MaxPacket, opts.Statements), link: link}
	s.turns = turns{link: link, profile: &s.profile, prefix: "repokit_"}
	s.dialect.Errors, s.dialect.LimitLater = link, s.turns.limitLater
	s.learn(profile, identity)
	s.unfollow = s.followPlacement()
	return s
}

func (s *Session) learn(profile Profile, identity Identity) {
	s.profile, s.identity, s.conn.maxPacket, s.dialect.TimeoutRollsBack = profile, identity, profile.MaxPacket, profile.TimeoutRollsBack
}

// SetUp returns the session of a new connection that is the adapter's own, and puts the adapter's settings in force on it.
func SetUp(ctx context.Context, link Link, opts Options) (*Session, error) {
	profile, identity, err := Inspect(ctx, link)
	if err != nil {
		return nil, err
	}
	if err := Exec(ctx, link, "COMMIT AND NO CHAIN NO RELEASE"); err != nil { // init_connect may have begun a transaction
		return nil, err
	}
	if err := Exec(ctx, link, Set(slices.Concat(profile.Settings(), profile.TransactionSettings()))); err != nil {
		return nil, err
	}
	return New(link, profile, identity, opts), nil
}

// sessionOf returns the session of a connection. Its driver is one, or embeds one.
func sessionOf(c *sqlconn.Conn) *Session {
	return c.Driver().(interface{ session() *Session }).session() //nolint:forcetypeassert // Database opens no other
}

func (s *Session) session() *Session { return s }

// Profile describes the session's server.
func (s *Session) Profile() *Profile { return &s.profile }

// Prepare implements [sqlconn.Runner].
func (s *Session) Prepare(ctx context.Context, sql string, cache bool) (sqlconn.Prepared, error) {
	if err := s.turns.before(ctx, sql); err != nil {
		return nil, err
	}
	return s.runner.Prepare(ctx, sql, cache)
}

// Stateless implements [sqlconn.NetworkDriver].
func (*Session) Stateless() bool { return false }

// Ping implements [sqlconn.NetworkDriver].
func (s *Session) Ping(c *sqlconn.Conn, idle time.Duration) error {
	if s.Placement != nil && s.profile.Galera && c.InTransaction() {
		return s.Placement.Fence(c) // which is a round trip too
	}
	switch {
	case !s.link.MayBeDead(idle):
		return nil
	case s.turns.inForce != ofHost:
		return c.Run("DO 0")
	}
	if err := c.LimitLockWait(); err != nil {
		return err
	}
	_, err := c.Prepare(sqlconn.Statement{Once: true}) // the change of turn is a round trip
	return err
}

// Sever implements [sqlconn.NetworkDriver].
func (s *Session) Sever() { s.link.Sever() }

// Close implements [sqlconn.Driver].
func (s *Session) Close(clean bool) {
	s.unfollow()
	s.link.Close(clean && (s.borrower == nil || s.leave(s.borrower, true)))
}

// Exec runs SQL that has no arguments on a link itself, so that no error is classified and nothing is watched.
// The driver gets only the values of ctx.
func Exec(ctx context.Context, link Link, sql string) error {
	_, err := link.Conn().ExecContext(context.WithoutCancel(ctx), sql, nil)
	return err
}

// QueryRow is [Exec] for a query, and returns its first row. Without one, the error is io.EOF.
func QueryRow(ctx context.Context, link Link, sql string) ([]driver.Value, error) {
	rows, err := link.Conn().QueryContext(context.WithoutCancel(ctx), sql, nil)
	if err != nil {
		return nil, err
	}
	row := make([]driver.Value, len(rows.Columns()))
	err = rows.Next(row)
	for i, value := range row {
		if bytes, ok := value.([]byte); ok {
			row[i] = string(bytes) // the driver reads on into the same memory
		}
	}
	return row, errors.Join(err, rows.Close())
}

func isError(link Link, err error, number uint16) bool {
	e, sent := link.ServerError(err)
	return sent && e.Number == number
}
