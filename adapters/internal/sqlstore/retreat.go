package sqlstore

import (
	"database/sql"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// maxRetreats bounds the savepoints that a transaction makes for its queries.
// One with more than 64 subtransactions slows down every reader on the server.
const maxRetreats = 32

// retreat lets a transaction's query give up the locks that it has taken, which only a rollback does.
type retreat struct {
	begin      adapters.BeginRequest
	used       bool // the transaction has had a call, whose work a rollback must keep
	savepoints int
}

// allow runs a read, and hands it a function that frees its locks, or nil if there is none.
func (r *retreat) allow(c *sqlconn.Conn, read func(unlock func() error) error) error {
	switch {
	case r == nil, r.savepoints == maxRetreats, r.begin.Isolation > sql.LevelReadCommitted: // there a changed row is a conflict
		return read(nil)
	case !r.used:
		return read(func() error { return c.BeginAgain(r.begin) })
	}
	r.savepoints++
	if err := c.Savepoint(); err != nil {
		return err
	}
	err := read(func() error {
		if err := c.RollbackToSavepoint(); err != nil {
			return err
		}
		return c.Savepoint()
	})
	if err != nil {
		return err
	}
	return c.ReleaseSavepoint()
}
