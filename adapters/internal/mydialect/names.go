package mydialect

import (
	"cmp"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mynames"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var (
	_ sqlstore.NameLocker   = (*Dialect)(nil)
	_ sqlstore.KeyReserver  = (*table)(nil)
	_ sqlstore.LatestReader = (*table)(nil)
	_ mynames.Numberer      = (*Conn)(nil)
)

// ErrorNumber implements [mynames.Numberer].
func (d *Conn) ErrorNumber(err error) int {
	e, _ := d.Errors.ServerError(err)
	return int(e.Number)
}

// ProbeNames reports whether names can be locked. Until it has found that they can, no key is reserved either.
func (d *Dialect) ProbeNames(c *sqlconn.Conn) (bool, error) {
	locker, err := mynames.Probe(c, d.Server())
	if err == nil {
		d.names.Store(locker)
	}
	return locker != nil, err
}

// LockNames implements [sqlstore.NameLocker].
func (d *Dialect) LockNames(c *sqlconn.Conn, locks []sqlstore.NameLock, opts sqlstore.NameOptions) error {
	return d.names.Load().Lock(c, locks, opts)
}

// ReservesInWrite is true although no write does so. A lone insert would pay two round trips, and
// what it risks without is a deadlock among batches, which InnoDB finds at once and which they try again.
func (*table) ReservesInWrite() bool { return true }

// Reserve implements [sqlstore.KeyReserver]. Without it, batches that insert the same keys would deadlock.
func (t *table) Reserve(c *sqlconn.Conn, keys []adapters.Key) error {
	locks := make([]sqlstore.NameLock, len(keys))
	for i, key := range keys {
		locks[i] = t.lockOf("key", key)
	}
	slices.SortFunc(locks, func(a, b sqlstore.NameLock) int { return cmp.Compare(a.ID, b.ID) })
	return t.names.LineUp(c, locks...)
}

// Queue implements [sqlstore.KeyReserver].
func (t *table) Queue(c *sqlconn.Conn) error { return t.names.LineUp(c, t.lockOf("queue", nil)) }

func (t *table) lockOf(purpose string, key adapters.Key) sqlstore.NameLock {
	return sqlstore.NameLock{ID: sqlstore.LockID(purpose, t.Quoted, key...), Purpose: purpose, OfTable: true}
}

// Latest implements [sqlstore.LatestReader]. Two checks that shared their locks would deadlock over the inserts that follow.
func (t *table) Latest() string {
	return lockClause(t.server, max(t.LockFor(adapters.Insert), sqltable.ShareLock))
}
