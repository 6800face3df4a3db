package mydialect

import (
	"database/sql"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Begin implements [sqlconn.Dialect]. Each session is set to READ COMMITTED, so only a higher level takes a statement.
// Work that only reads gets a snapshot at any level: that is serializable as it is, and SERIALIZABLE would lock.
func (d *Conn) Begin(batch []sqlconn.Step, opts sqlconn.TxOptions) []sqlconn.Step {
	serializable := opts.Isolation >= sql.LevelSerializable && !opts.ReadOnly
	d.serializable.Store(serializable)
	switch {
	case serializable:
		batch = append(batch, sqlconn.Command("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"))
	case opts.Isolation >= sql.LevelRepeatableRead, opts.ReadOnly:
		batch = append(batch, sqlconn.Command("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
	}
	// InnoDB joins a transaction at its first read, or for a consistent snapshot. A rollback
	// to a savepoint from before that moment ends InnoDB's part, with its snapshot and its locks.
	start := "START TRANSACTION"
	switch {
	case opts.Eager && opts.ReadOnly:
		start += " WITH CONSISTENT SNAPSHOT, READ ONLY"
	case opts.Eager:
		start += " WITH CONSISTENT SNAPSHOT"
	case opts.ReadOnly:
		start += " READ ONLY"
	}
	return append(batch, sqlconn.Command(start))
}

// ReadsMayLock reports whether the latest transaction was one in which a plain SELECT takes locks. Any goroutine may call it.
func (d *Conn) ReadsMayLock() bool { return d.serializable.Load() }
