// Package mydialect is the SQL of MySQL and MariaDB: their statements, transactions, locks and
// error numbers. It learns of tables from mycatalogue, and of their column types from mycolumn. Its invariants:
//
//   - It imports no driver. A driver hands over its errors as a [ServerError].
//   - A statement that finds rows by key names the key's index, because the server locks every row that it passes.
//   - No write depends on whether the connection counts the rows that it has found or those that it has changed.
package mydialect

import (
	"sync/atomic"

	"github.com/repokit/repokit/adapters/internal/mynames"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// Dialect is the SQL of one store's server. It is safe for concurrent use.
type Dialect struct {
	server atomic.Pointer[mytext.Server]
	names  atomic.Pointer[mynames.Locker]
}

// New returns a dialect that has yet to learn of its server.
func New() *Dialect {
	d := &Dialect{}
	d.Learn(mytext.Server{})
	return d
}

// Learn notes the server that a new connection has reached.
func (d *Dialect) Learn(server mytext.Server) { d.server.Store(&server) }

// Server returns the server that the latest connection has reached.
func (d *Dialect) Server() mytext.Server { return *d.server.Load() }

// Traits implements [sqlstore.Dialect].
func (*Dialect) Traits() sqlstore.Traits {
	return sqlstore.Traits{SetBased: true, PicksVictim: true, IsolatesByLocks: true}
}
