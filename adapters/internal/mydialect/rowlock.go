package mydialect

import (
	"database/sql"
	"database/sql/driver"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// InnoDB locks each row that a statement passes, in the order of its plan, whatever ORDER BY says. Even with its index
// named, "id IN (…)" may be a scan, and its order is the collation's. So a statement that locks several rows goes down
// a list of their keys, and looks each one up. Locks are then taken in the engine's order, on those rows and no others.

// maxListed is the most keys in such a list. The server keeps some kilobytes for each key of a prepared one.
const maxListed = 256

// locker takes the row locks of one table.
type locker struct {
	*sqltable.Table
	server mytext.Server
	// keyIndex is the name of the index that finds rows by key. A table that is only read may have none.
	keyIndex   string
	listedCost rowCost
	lists      sqltable.Cache[int, string]
	locks      sqltable.Cache[getShape, string]
}

var _ sqlstore.RowLocker = (*table)(nil)

func newLocker(t *sqltable.Table, server mytext.Server, keyIndex string) *locker {
	l := &locker{Table: t, server: server, keyIndex: keyIndex}
	l.listedCost = costOf(" UNION ALL "+l.listed(maxListed), t.Schema.KeyColumns)
	return l
}

// lockClause returns what ends a SELECT to make it take a lock, with a leading space.
func lockClause(server mytext.Server, lock sqltable.Lock) string {
	switch {
	case lock == sqltable.NoLock:
		return ""
	case lock != sqltable.ShareLock:
		return " FOR UPDATE"
	case server.MariaDB:
		return " LOCK IN SHARE MODE"
	}
	return " FOR SHARE"
}

// LockFor knows one lock for all writes.
func (l *locker) LockFor(adapters.Action) sqltable.Lock {
	if l.Unlockable {
		return sqltable.NoLock
	}
	return sqltable.FullLock
}

// EscalatingColumns implements [sqlstore.RowLocker]. There is no stronger lock to escalate to.
func (*locker) EscalatingColumns(adapters.Action) []int { return nil }

// lockList is [sqltable.Statements.Get] under a lock.
func (l *locker) lockList(s sqlconn.Statement, keys []adapters.Key, projection sqltable.Projection, lock sqltable.Lock) (sqlconn.Statement, int) {
	n, length := l.bindList(&s, keys)
	s.SQL = l.locks.Get(getShape{projection, lock, length}, func() string {
		return "SELECT " + l.SelectList(projection) + l.fromList(length) + lockClause(l.server, lock)
	})
	return s, n
}

// bindList binds the first n keys, and then NULLs up to the length of a list that has a statement.
func (l *locker) bindList(s *sqlconn.Statement, keys []adapters.Key) (n, length int) {
	n = l.listedCost.fit(l.server.MaxPacket/2, min(len(keys), maxListed), func(i int) int { return sizeOf(keys[i]) })
	l.BindKeys(s, keys[:n])
	for range (padded(n) - n) * l.Schema.KeyColumns {
		s.Bind(nil)
	}
	return n, padded(n)
}

// fromList returns the FROM clause that finds the keys of bindList, in their order.
func (l *locker) fromList(length int) string {
	return l.lists.Get(length, func() string {
		return " FROM (" + sqltable.List(length, " UNION ALL ", l.listed) + ") AS repokit_keys STRAIGHT_JOIN " + l.Quoted + " AS t FORCE INDEX (" +
			mytext.Quote(l.keyIndex) + ") ON " + l.KeyMatch(listedName)
	})
}

// listed returns the query for the nth key of a list, counted from 0.
func (l *locker) listed(n int) string {
	keys := l.Keys()
	return "SELECT " + sqltable.List(len(keys), ", ", func(i int) string {
		operand := mycolumn.Typed(mytext.Marker(n*len(keys)+i+1), keys[i].Type)
		if n > 0 {
			return operand
		}
		return operand + " AS " + listedName(i)
	})
}

// listedName names a column of the list, in a way that no filter mistakes for one of the table's.
func listedName(i int) string { return "repokit_key" + strconv.Itoa(i) }

// way is how a read locks its rows.
type way int

const (
	// byKeyAsLatest reads without a lock, locks by key, and reads again if rows have changed in between.
	byKeyAsLatest way = iota
	// byKeyInSnapshot is the same, but a row that has changed since the transaction's snapshot is a conflict.
	// The server would lock it and give it as it is now. It would also lock the gap around an absent key.
	byKeyInSnapshot
	// byPlan sends the read with a lock clause, so that the server locks whatever it passes.
	byPlan
)

// locksByKey reports whether anything is gained by locking rows apart from the read that
// finds them. Under SERIALIZABLE that read would lock as much, and without an index each key takes a scan.
func (l *locker) locksByKey(c *sqlconn.Conn) bool {
	return l.keyIndex != "" && c.Isolation() < sql.LevelSerializable
}

// wayOn leaves an application's transaction to the server's own way. It may have
// a snapshot whatever its session's level is, cannot be tried again, and expects the latest rows.
func (l *locker) wayOn(c *sqlconn.Conn) way {
	switch {
	case !l.locksByKey(c), c.Joined():
		return byPlan
	case c.Isolation() > sql.LevelReadCommitted:
		return byKeyInSnapshot
	}
	return byKeyAsLatest
}

// LockKeys is mostly one statement, since a row that is deleted and added again keeps its place in the primary key.
func (l *locker) LockKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	plainWillDo := l.keyIndex == "PRIMARY" && (!opts.HoldsLater || !opts.MayReplay)
	if way := l.wayOn(c); way == byPlan || way == byKeyAsLatest && plainWillDo {
		return l.readKeys(c, keys, projection, opts.Lock, allLocked(each))
	}
	return l.lockFound(c, opts, nil,
		func(each rowFunc) error { return l.readKeys(c, keys, sqltable.WholeRows, sqltable.NoLock, each) },
		func(row []driver.Value) error { return each(l.project(row, projection), true) })
}

// AwaitKeys has no waiting to do, since the server finds a deadlock over rows at once, and a waiting
// writer keeps others from sharing. It takes over only from a read that would disregard the snapshot.
func (l *locker) AwaitKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts sqlstore.LockOptions, each sqlstore.LockedRow) (done bool, err error) {
	if l.wayOn(c) != byKeyInSnapshot {
		return false, nil
	}
	return true, l.LockKeys(c, keys, projection, opts, each)
}

type rowFunc = func(row []driver.Value) error

func allLocked(each sqlstore.LockedRow) rowFunc {
	return func(row []driver.Value) error { return each(row, true) }
}

func (l *locker) readKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, lock sqltable.Lock, each rowFunc) error {
	for len(keys) > 0 {
		s, n := l.Statements.Get(c.Statement(""), keys, projection, lock)
		if err := c.Query(s, each); err != nil {
			return err
		}
		keys = keys[n:]
	}
	return nil
}

// project returns a part of a whole row.
func (l *locker) project(row []driver.Value, projection sqltable.Projection) []driver.Value {
	key := row[:l.Schema.KeyColumns:l.Schema.KeyColumns]
	switch {
	case projection == sqltable.WholeRows:
		return row
	case projection == sqltable.KeysAndTokens && l.Schema.Token != nil:
		return append(key, row[l.Schema.Token.Column])
	}
	return key
}
