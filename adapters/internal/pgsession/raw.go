package pgsession

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

var _ sqllend.Server = (*Session)(nil)

// Pooling goes by the process ID that was announced, which a pooler makes up.
func (s *Session) Pooling() sqllend.Pooling {
	switch n, id := s.link.Wire(), s.processID.Load(); {
	case n == nil || id == 0:
		return sqllend.MaybePooled
	case n.ProcessID() == id:
		return sqllend.NotPooled
	}
	return sqllend.Pooled
}

func (s *Session) Guard(c *sqlconn.Conn) sqllend.Guard {
	if !s.stateless {
		return resetting{c}
	}
	return &comparing{conn: c, scrubs: !s.Borrowed}
}

func (s *Session) Transaction(c *sqlconn.Conn) sqlconn.Remains {
	switch err := c.Run("SAVEPOINT repokit; RELEASE repokit"); {
	case err == nil:
		return sqlconn.Usable
	case s.stateOf(err) == "25P01":
		return sqlconn.Gone
	}
	return sqlconn.Aborted
}

func (*Session) HasWritten(c *sqlconn.Conn) bool {
	id, err := queryInt(c, "SELECT txid_current_if_assigned()")
	return id != 0 || err != nil
}

func (*Session) Escapes(c *sqlconn.Conn) (bool, error) {
	off, err := queryInt(c, "SELECT (current_setting('standard_conforming_strings') = 'off')::int::int8")
	return off == 1, err
}

func (s *Session) NeedsAutocommit(err error) (needs, inSteps bool) {
	e, ok := s.link.ServerError(err)
	if !ok || e.Routine == "exec_stmt_raise" {
		return false, false
	}
	inSteps = e.State == "2D000" // a procedure has tried to commit
	return inSteps || e.Routine == "PreventInTransactionBlock", inSteps
}

func (s *Session) stateOf(err error) string {
	if e, ok := s.link.ServerError(err); ok {
		return e.State
	}
	return ""
}

// queryInt returns the one value of a query that has no arguments.
func queryInt(c *sqlconn.Conn, sql string) (value int64, err error) {
	err = c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		value = sqlconn.Int(row[0])
		return nil
	})
	return value, err
}
