package sqlstore

import (
	"database/sql"
	"database/sql/driver"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// maxLockRuns bounds the statements that it takes to lock keys of different intents.
const maxLockRuns = 16

// lockKeys locks rows in key order, each no more strongly than its intent takes.
func (r *reader) lockKeys(locker RowLocker, req *adapters.GetRequest) error {
	if r.table.Unlockable {
		var keys []adapters.Key // a role that only inserts may not read either
		for i, key := range req.Keys {
			if intent(req, i) != adapters.Insert {
				keys = append(keys, key)
			}
		}
		lock := sqltable.NoLock
		if r.latest(r.table) != "" {
			lock = sqltable.ShareLock
		}
		return readKeys(r.conn, r.table, keys, r.projection, lock, r.yieldUnlocked)
	}
	lockOf := func(i int) sqltable.Lock { return lockFor(locker, intent(req, i), req.Share) }
	runs := 1
	for i := 1; i < len(req.Intents); i++ {
		if lockOf(i) != lockOf(i-1) {
			runs++
		}
	}
	if runs > maxLockRuns {
		return r.lockRun(locker, req, 0, len(req.Keys), sqltable.FullLock)
	}
	for start, end := 0, 1; start < len(req.Keys); end++ {
		if end < len(req.Keys) && lockOf(end) == lockOf(start) {
			continue
		}
		if err := r.lockRun(locker, req, start, end, lockOf(start)); err != nil {
			return err
		}
		start = end
	}
	return nil
}

func lockFor(locker RowLocker, intent adapters.Action, share bool) sqltable.Lock {
	lock := locker.LockFor(intent)
	if share {
		return min(lock, sqltable.ShareLock)
	}
	return lock
}

func intent(req *adapters.GetRequest, i int) adapters.Action {
	if req.Intents == nil {
		return adapters.Update
	}
	return req.Intents[i]
}

// lockRun locks some of a request's keys. A plain locking Get returns its rows as they are once locked. But it
// may miss a row that was replaced while it waited, so the keys that it misses go to the slower LockKeys.
func (r *reader) lockRun(locker RowLocker, req *adapters.GetRequest, start, end int, lock sqltable.Lock) error {
	keys := req.Keys[start:end]
	if outOfOrder := req.Wait == adapters.WaitOutOfOrder; outOfOrder || req.Share || r.conn.Isolation() > sql.LevelReadCommitted {
		opts := LockOptions{Lock: lock, Timeout: req.LockTimeout, OutOfOrder: outOfOrder, First: r.first && start == 0}
		if done, err := locker.AwaitKeys(r.conn, possible(r.table, keys), r.projection, opts, r.yieldLockedRow); done || err != nil {
			return err
		}
	}
	found, next := make([]bool, len(keys)), 0
	err := readKeys(r.conn, r.table, keys, r.projection, lock, func(row []driver.Value) error {
		record, err := r.decode(row)
		if err != nil {
			return err
		}
		key := req.Schema.Key(record)
		if next == len(keys) || !slices.Equal(keys[next], key) {
			next, _ = slices.BinarySearchFunc(keys, key, adapters.Key.Compare)
		}
		if next < len(keys) && slices.Equal(keys[next], key) {
			found[next] = true
			next++
		}
		return r.yieldRecord(record, true)
	})
	var missed []adapters.Key
	inOrder := true
	for i, key := range keys {
		if found[i] {
			inOrder = inOrder && missed == nil
		} else if intent(req, start+i) != adapters.Insert && r.table.Holds(key) {
			missed = append(missed, key)
		}
	}
	if err != nil || missed == nil {
		return err
	}
	opts := LockOptions{Lock: lock, Timeout: req.LockTimeout, HoldsLater: !inOrder, MayReplay: req.MayReplay && (!inOrder || len(missed) > 1)}
	return locker.LockKeys(r.conn, missed, r.projection, opts, r.yieldLockedRow)
}

// lockMatches is lockKeys for a query.
func (r *reader) lockMatches(locker RowLocker, req *adapters.QueryRequest) error {
	if req.Intent == adapters.Delete {
		r.unlocked = nil // no need to note them: that delete checks its rows against the filter again
	}
	opts := LockOptions{Lock: lockFor(locker, req.Intent, req.Share), Timeout: req.LockTimeout, MayReplay: req.MayReplay, First: r.first}
	switch {
	case opts.Lock != sqltable.NoLock:
	case req.SkipLocked && r.table.View:
		return fmt.Errorf("%w: SkipLocked on a view, whose rows are not locked", contracts.ErrNotSupported)
	case req.SkipLocked:
		opts.Lock = sqltable.FullLock // SkipLocked is useless without a lock, so let the database refuse it
	default:
		return r.matches(req, r.yieldUnlocked)
	}
	return locker.LockMatches(r.conn, *req, opts, r.yieldLockedRow)
}

func (r *reader) yieldUnlocked(row []driver.Value) error { return r.yieldLockedRow(row, false) }

// yieldLockedRow has a value receiver, so that the reader stays on the stack unless a RowLocker is called.
func (r reader) yieldLockedRow(row []driver.Value, locked bool) error {
	record, err := r.decode(row)
	if err != nil {
		return err
	}
	return r.yieldRecord(record, locked)
}

func (r *reader) yieldRecord(record adapters.Record, locked bool) error {
	if r.projection == sqltable.WholeRows {
		r.unlocked.note(r.table, r.table.Schema.Key(record), locked)
	}
	return r.yield(record)
}
