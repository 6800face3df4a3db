package pglend

import (
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

const unlockAll = "pg_catalog.pg_advisory_unlock_all()"

// resetting guards a session that is the adapter's alone, by resetting it whatever the statements were.
type resetting struct {
	conn   *sqlconn.Conn
	server Server
}

func (resetting) note(*sqllend.Request) error { return nil }

// restore does as DISCARD ALL, but keeps the adapter's prepared statements and the numbers that sequences
// have cached. It fails if the application has prepared a statement by SQL, or dropped one of the adapter's.
func (g resetting) restore() bool {
	prepared, err := queryInt(g.conn, "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; UNLISTEN *; DISCARD TEMP; "+
		g.server.Settings(g.conn.SessionLockWait())+
		"; SELECT CASE WHEN bool_or(from_sql) THEN -1 ELSE count(*) END, "+unlockAll+" FROM pg_catalog.pg_prepared_statement()")
	return err == nil && prepared == int64(g.conn.Driver().Cached())
}

// abandon has nothing to add to restore.
func (resetting) abandon() {}
