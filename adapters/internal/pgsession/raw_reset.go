package pgsession

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

const unlockAll = "pg_catalog.pg_advisory_unlock_all()"

// resetting guards a session that is the adapter's alone, by resetting it whatever the statements were.
type resetting struct{ conn *sqlconn.Conn }

func (resetting) Note(string, []driver.NamedValue) error { return nil }

// Restore does as DISCARD ALL, but keeps the adapter's prepared statements and the numbers that sequences have cached.
func (g resetting) Restore() bool {
	sql := "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; CLOSE ALL; UNLISTEN *; DISCARD TEMP; " + sessionSettings
	if limit := g.conn.SessionLockWait(); limit > 0 {
		sql += "; " + setLockTimeout("SET", limit)
	}
	sql += "; SELECT CASE WHEN bool_or(from_sql) THEN -1 ELSE count(*) END, " + unlockAll + " FROM pg_catalog.pg_prepared_statement()"
	prepared, err := queryInt(g.conn, sql)
	return err == nil && prepared == int64(g.conn.Prepared())
}

// Abandon has nothing to add to Restore.
func (resetting) Abandon() {}
