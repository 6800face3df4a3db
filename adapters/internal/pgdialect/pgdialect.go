// Package pgdialect is PostgreSQL's SQL: its statements, transactions, settings,
// sequences, advisory locks and SQLSTATE codes. It learns of tables from
// pgcatalogue, and of their column types from pgcolumn. Its invariants:
//
//   - It imports no driver, so a program links only the driver that it asks for.
//     A driver hands over its errors as a [ServerError].
//   - The number of an advisory lock never changes, since processes of different releases share them.
//   - Its statements run under [ValueSettings], whatever the database or the role has chosen.
package pgdialect

import (
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// Database describes PostgreSQL to the shared store. The caller adds Probe and Lend.
func Database(pool *sqlconn.Pool) sqlstore.Database {
	return sqlstore.Database{Dialect: Dialect{}, Readers: pool, Writers: pool}
}
