package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// This file is for a database with the trait IsolatesByLocks, above READ COMMITTED.
//
// At its SERIALIZABLE, a read that was meant to lock nothing would keep writers waiting. So such a transaction starts
// with a snapshot, which is serializable by itself as long as it is only read. Before it first locks, writes or runs
// the application's SQL, it begins again at SERIALIZABLE, and repeats its reads. If an answer differs, it has lost a race.

// maxUnlockedReads is how many queries a serializable transaction remembers. It then begins to lock.
const maxUnlockedReads = 64

var errReadsOutdated = fmt.Errorf("%w: another transaction has changed what this serializable one had read", contracts.ErrConflict)

// isolation is what a transaction knows about its level.
type isolation struct {
	// used means that the transaction has done more than to lock names and to set savepoints.
	used bool
	// adrift means that a rollback to a savepoint from before its first read would cost it its snapshot, or the locks of its reads.
	adrift bool
	// unlockedReads is nil unless it is serializable, and has yet to lock what it has read.
	unlockedReads *sqlconn.ReadLog
	// leftSnapshot means that it has tried to.
	leftSnapshot bool
}

// firstLevel returns the request with which a transaction starts, and what it knows then. Work that has lost a race locks from the start.
func firstLevel(traits Traits, req adapters.BeginRequest) (adapters.BeginRequest, isolation) {
	i := isolation{adrift: traits.IsolatesByLocks && (req.Isolation > sql.LevelReadCommitted || req.ReadOnly)}
	if traits.IsolatesByLocks && req.Isolation >= sql.LevelSerializable && !req.ReadOnly && !req.Repeated {
		req.Isolation, i.unlockedReads = sql.LevelRepeatableRead, new(sqlconn.ReadLog)
	}
	return req, i
}

// purpose is what a call does in a transaction.
type purpose int

const (
	onlyNames purpose = iota
	onlyReads
	mayLock
)

func readsOrLocks(locks bool) purpose {
	if locks {
		return mayLock
	}
	return onlyReads
}

// run runs the work of a call.
func (i *isolation) run(c *sqlconn.Conn, p purpose, work func(*sqlconn.Conn) error) error {
	switch {
	case p == onlyNames:
		return work(c)
	case p == onlyReads && i.unlockedReads != nil && !i.leftSnapshot && i.unlockedReads.Len() < maxUnlockedReads:
		i.used = true
		return i.unlockedReads.Record(c, work)
	case i.unlockedReads != nil:
		if err := i.lockReads(c); err != nil {
			return err
		}
	}
	err := work(c)
	i.used = true
	return err
}

// lockReads leaves the snapshot. If it fails, the next call tries again, so that no work builds on a read that does not hold.
func (i *isolation) lockReads(c *sqlconn.Conn) error {
	i.leftSnapshot, i.adrift = true, false
	if err := c.Restart(sql.LevelSerializable, true); err != nil {
		return err
	}
	switch hold, err := i.unlockedReads.Holds(c); {
	case err != nil:
		return err
	case !hold:
		return errReadsOutdated
	}
	i.unlockedReads = nil
	return nil
}

// anchor comes before a savepoint.
func (i *isolation) anchor(c *sqlconn.Conn) error {
	if !i.adrift || i.used {
		return nil
	}
	i.adrift = false
	return c.Restart(c.Isolation(), true)
}

// beforeSQL comes before the application's own statements.
func (t *tx) beforeSQL(ctx context.Context) error {
	if t.isolation.unlockedReads == nil {
		t.isolation.used = true
		return nil
	}
	return t.call(ctx, sqlconn.Call{LockTimeout: t.lockTimeout, Locks: true}, mayLock, func(*sqlconn.Conn) error { return nil })
}

// lockOverwritten comes before a write. At REPEATABLE READ it locks the rows that are to be replaced or
// deleted without a token's check. That is a conflict for a row which the snapshot shows otherwise than it is.
func (s session) lockOverwritten(req *adapters.WriteRequest) error {
	if s.conn.Isolation() != sql.LevelRepeatableRead || s.conn.Joined() || !s.db.Dialect.Traits().IsolatesByLocks {
		return nil
	}
	var keys []adapters.Key
	for i := range req.Ops {
		op := &req.Ops[i]
		if !isChecked(op) && op.Action != adapters.Insert && !op.GenerateKey {
			keys = append(keys, op.Key())
		}
		if keys == nil || i+1 < len(req.Ops) && req.Ops[i+1].Schema == op.Schema {
			continue
		}
		t, err := s.tables.table(s.conn, op.Schema)
		if err != nil {
			return err
		}
		if locker, ok := t.Statements.(RowLocker); ok && !t.Unlockable {
			slices.SortFunc(keys, adapters.Key.Compare)
			opts := LockOptions{Lock: sqltable.FullLock, Timeout: req.LockTimeout, First: s.first}
			if err := locker.LockKeys(s.conn, possible(t, keys), sqltable.OnlyKeys, opts, func([]driver.Value, bool) error { return nil }); err != nil {
				return err
			}
		}
		keys, s.first = nil, false
	}
	return nil
}
