package postgres

import (
	"database/sql/driver"
	"errors"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

var _ sqllend.Server = (*session)(nil)

// Pooling goes by the process ID that was announced, which a pooler makes up.
func (s *session) Pooling() sqllend.Pooling {
	switch n, id := s.line.native(), s.processID.Load(); {
	case n == nil || id == 0:
		return sqllend.MaybePooled
	case n.announcedID() == id:
		return sqllend.NotPooled
	}
	return sqllend.Pooled
}

func (s *session) Guard(c *sqlconn.Conn) sqllend.Guard {
	if !s.stateless {
		return resetting{c}
	}
	_, adopted := s.line.(*borrowed)
	return &comparing{conn: c, scrubs: !adopted}
}

func (*session) Transaction(c *sqlconn.Conn) sqlconn.Remains {
	switch err := c.Run("SAVEPOINT repokit; RELEASE repokit"); {
	case err == nil:
		return sqlconn.Usable
	case stateOf(err) == "25P01":
		return sqlconn.Gone
	}
	return sqlconn.Aborted
}

func (*session) HasWritten(c *sqlconn.Conn) bool {
	id, err := queryInt(c, "SELECT txid_current_if_assigned()")
	return id != 0 || err != nil
}

func (*session) Escapes(c *sqlconn.Conn) (bool, error) {
	off, err := queryInt(c, "SELECT (current_setting('standard_conforming_strings') = 'off')::int::int8")
	return off == 1, err
}

func (*session) NeedsAutocommit(err error) (needs, inSteps bool) {
	e, ok := errors.AsType[serverError](err)
	if !ok || textField(e, "Routine") == "exec_stmt_raise" {
		return false, false
	}
	inSteps = e.SQLState() == "2D000" // a procedure has tried to commit
	return inSteps || textField(e, "Routine") == "PreventInTransactionBlock", inSteps
}

func stateOf(err error) string {
	if e, ok := errors.AsType[serverError](err); ok {
		return e.SQLState()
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
