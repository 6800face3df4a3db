// Package pgdialect is PostgreSQL's SQL: its statements, catalogue, column
// types, advisory locks and SQLSTATE codes.
//
// It imports no driver, so a program links only the driver that it asks for.
package pgdialect

import (
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// Database describes PostgreSQL to the shared store. The caller adds Probe.
func Database(pool *sqlconn.Pool) sqlstore.Database {
	return sqlstore.Database{Dialect: Dialect{}, Readers: pool, Writers: pool}
}
