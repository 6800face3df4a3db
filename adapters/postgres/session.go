package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// exactFloats undoes a server setting under which floats are rounded as they are read.
const exactFloats = "extra_float_digits = 3"

// line is a way to a server.
type line interface {
	driver() sqlconn.Driver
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

// session implements sqlconn.Server.
type session struct {
	line line
	// sideLine opens another line to the same server, to look at this one from.
	sideLine func(context.Context) (line, error)
	// stateless means that the server's session is shared, through a pooler or an application's pool.
	stateless bool
	// foreign means that the driver may not take several statements in a query.
	foreign bool

	// process is the server's side of the session, or of its present transaction.
	process     atomic.Pointer[process]
	unconfirmed bool
}

func (s *session) Driver() sqlconn.Driver          { return s.line.driver() }
func (s *session) Stateless() bool                 { return s.stateless }
func (s *session) Suspect(idle time.Duration) bool { return s.line.suspect(idle) }
func (*session) Respell(sql string) string         { return sql }
func (s *session) Sever()                          { s.line.sever() }
func (s *session) Close(clean bool)                { s.line.hangUp(clean) }
func (*session) AfterFailure() sqlconn.Remains     { return sqlconn.Aborted }
func (*session) Classify(err error) sqlconn.Fault  { return classify(err) }

func (s *session) Unconfirmed() bool {
	was := s.unconfirmed
	s.unconfirmed = false
	return was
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
	return between(c, begin+"; SET LOCAL "+exactFloats, identity, "", func(row []driver.Value) error {
		s.identify(row)
		return nil
	})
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

// between runs a query between two commands, either of which may be empty. With lib/pq that is one round trip.
func between(c *sqlconn.Conn, before, query, after string, each func([]driver.Value) error) error {
	if s, ok := c.Backend().(*session); ok && !s.foreign {
		return c.Query(sqlconn.Statement{SQL: before + ";" + query + ";" + after, Script: true}, each)
	}
	if err := c.Run(before + ";"); err != nil {
		return err
	}
	if err := c.Query(sqlconn.Statement{SQL: query, Once: true}, each); err != nil || after == "" {
		return err
	}
	return c.Run(after)
}
