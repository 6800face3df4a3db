package sqlstore

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// A locking statement chooses its rows in a snapshot, and then waits for their locks. What the writer
// that it waited for has done may make that choice wrong: a row has moved in the order, or has been
// deleted and added again. So a read is repeated until it finds its rows as they are in its snapshot.
// It keeps the locks that it has got, so the second run is mostly the last. But to wait for a new row while
// it holds later ones could close a cycle, so it then gives them up if it can, and starts over.

const (
	// maxLockRuns bounds the statements that it takes to lock keys of different intents.
	maxLockRuns = 16
	// fewRuns is how often a read is repeated whatever the time.
	fewRuns = 8
	// manyRuns is how often in a row a row has to be missed to leave no doubt that a policy guards it.
	manyRuns = 64
)

var (
	errDisturbed = errors.New("the rows changed while they were being locked")
	errRestless  = fmt.Errorf("%w: other writers kept replacing the rows", contracts.ErrLockTimeout)
)

// lockKeys locks rows in key order, each no more strongly than its intent takes.
func (r *reader) lockKeys(req *adapters.GetRequest) error {
	if r.table.Unlockable {
		var keys []adapters.Key // a role that only inserts may not read either
		for i, key := range req.Keys {
			if intent(req, i) != adapters.Insert {
				keys = append(keys, key)
			}
		}
		return readKeys(r.conn, r.table, keys, r.projection, sqltable.NoLock, r.yieldUnlocked)
	}
	lockOf := func(i int) sqltable.Lock { return r.table.LockFor(intent(req, i)) }
	runs := 1
	for i := 1; i < len(req.Intents); i++ {
		if lockOf(i) != lockOf(i-1) {
			runs++
		}
	}
	if runs > maxLockRuns {
		return r.lockRun(req, 0, len(req.Keys), sqltable.FullLock)
	}
	for start, end := 0, 1; start < len(req.Keys); end++ {
		if end < len(req.Keys) && lockOf(end) == lockOf(start) {
			continue
		}
		if err := r.lockRun(req, start, end, lockOf(start)); err != nil {
			return err
		}
		start = end
	}
	return nil
}

func intent(req *adapters.GetRequest, i int) adapters.Action {
	if req.Intents == nil {
		return adapters.Update
	}
	return req.Intents[i]
}

// lockRun locks some of a request's keys. A row that a plain locking statement
// returns is as it stands, so only the keys that it misses need a checked read.
func (r *reader) lockRun(req *adapters.GetRequest, start, end int, lock sqltable.Lock) error {
	keys := req.Keys[start:end]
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
	read := checkedRead{
		lock: lock, timeout: req.LockTimeout, holdsLater: !inOrder, mayReplay: req.MayReplay && (!inOrder || len(missed) > 1),
		write: func(s *sqlconn.Statement, l sqltable.Locking) error {
			r.table.GetChecked(s, missed, r.projection, l)
			return nil
		},
	}
	return r.settle(read, r.yieldChecked)
}

// lockMatches is lockKeys for a query.
func (r *reader) lockMatches(req *adapters.QueryRequest) error {
	if req.Intent == adapters.Delete {
		r.unlocked = nil // that delete checks its rows against the filter again
	}
	read := checkedRead{
		lock: r.table.LockFor(req.Intent), timeout: req.LockTimeout, mayReplay: req.MayReplay,
		write: func(s *sqlconn.Statement, l sqltable.Locking) error { return r.table.QueryChecked(s, req, l) },
	}
	switch {
	case read.lock != sqltable.NoLock:
	case req.SkipLocked:
		read.lock = sqltable.FullLock // a claim without a lock would be none, so let the database refuse
	default:
		return r.matches(req, r.yieldUnlocked)
	}
	if req.MayReplay || req.SkipLocked {
		return r.settle(read, r.yieldChecked)
	}
	return r.retreat.allow(r.conn, func(unlock func() error) error {
		read.unlock = unlock
		return r.settle(read, r.yieldChecked)
	})
}

// checkedRead is a read that settle may repeat.
type checkedRead struct {
	write   func(*sqlconn.Statement, sqltable.Locking) error
	lock    sqltable.Lock
	timeout time.Duration
	// holdsLater means that rows later in key order may be locked already, so that a wait could
	// close a cycle. With mayReplay, the read then ends in ErrReplay where it would wait.
	holdsLater, mayReplay bool
	// unlock, if not nil, frees the locks that the read has taken, and serves in place of ErrReplay.
	unlock func() error
}

// settle repeats a read until no other writer has disturbed it, and passes on the rows of that run.
func (r *reader) settle(read checkedRead, each func(row []driver.Value, locked bool) error) error {
	var missedBefore driver.Value
	start, guarded := time.Now(), r.table.Guarded
	for run, missing := 1, 0; run <= fewRuns || time.Since(start) < read.timeout; run++ {
		// A row that may only be read is missed each time, and only a wait tells it from one that is taken.
		allLockable := !guarded || run > 1 && missedBefore == nil
		l := sqltable.Locking{Lock: read.lock, NoWait: read.holdsLater && allLockable && (read.mayReplay || read.unlock != nil)}
		// Others may keep writing such a row, so that it is never missed twice in one version.
		missedEnough := missing+1 >= manyRuns || missing+1 >= fewRuns && time.Since(start) > read.timeout/10
		statement := r.conn.Statement("")
		if err := read.write(&statement, l); err != nil {
			return err
		}
		err := r.conn.Query(statement, func(row []driver.Value) error {
			row, check := sqltable.SplitCheck(row)
			// A row that was deleted is not in the next snapshot, but one that a policy guards is missed each time.
			mayOnlyRead := guarded && (check.Missed == missedBefore || missedEnough)
			switch {
			case check.Missed != nil && l.NoWait:
				return adapters.ErrReplay
			case check.Changed, check.Missed != nil && !mayOnlyRead:
				missedBefore = check.Missed
				return errDisturbed
			}
			return each(row, check.Locked)
		})
		switch {
		case errors.Is(err, errDisturbed):
			read.holdsLater = true
		case errors.Is(err, adapters.ErrReplay) && read.unlock != nil:
			if read.holdsLater, err = false, read.unlock(); err != nil {
				return err
			}
		default:
			return err
		}
		if missing++; missedBefore == nil { // it counts the runs in a row that have missed some
			missing = 0
		}
	}
	return errRestless
}

func (r *reader) yieldUnlocked(row []driver.Value) error { return r.yieldChecked(row, false) }

func (r *reader) yieldChecked(row []driver.Value, locked bool) error {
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
