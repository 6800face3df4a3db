package pgdialect

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// The server looks for a deadlock only after a wait of a second, and only a superuser may change that. So a
// transaction that waits out of order looks for itself. It does so on its own connection, since a pool or a pooler
// may have no other: it asks who holds the lock and whether they wait for it, waits for a short while, and asks again.
//
// Each wait that runs out costs the transaction its place in the lock's queue, and puts an error in
// the server's log. So the waits grow, and are very short only while cycles are actually being found.
const (
	eagerWait, firstWait = time.Millisecond, 32 * time.Millisecond
	// steadyWait is where they stop growing as long as the lock stays in the same hands, so that the queue does not move.
	steadyWait = 64 * time.Millisecond
	waitGrowth = 4
	// eagerFor is how long after a cycle the first wait is the eager one.
	eagerFor = time.Second
)

// lastCycle is when this process last found a cycle, or nil.
var lastCycle atomic.Pointer[time.Time]

var errCycle = fmt.Errorf("%w: the lock's holder waits for this transaction, which gives way", contracts.ErrDeadlock)

// holders is a query for a lock's holders and whether they wait for this session, with its two arguments.
type holders struct {
	sql   string
	lock  driver.Value
	modes string
}

// cycleSQL completes a test on pg_locks that finds the holders. It names their transactions, and follows their waits.
func cycleSQL(test string) string {
	return `WITH RECURSIVE holder AS (SELECT pid, virtualtransaction FROM pg_locks WHERE pid <> pg_backend_pid() AND ` + test + `),
		blocker(pid) AS (SELECT pid FROM holder UNION SELECT unnest(pg_blocking_pids(pid)) FROM blocker)
		SELECT (SELECT coalesce(min(virtualtransaction), '') FROM holder), EXISTS (SELECT FROM blocker WHERE pid = pg_backend_pid())`
}

var (
	// A request to share also waits behind those who are queued for the whole lock.
	nameHoldersSQL = cycleSQL(`locktype = 'advisory' AND objsubid = 1 AND (classid::int8 << 32 | objid::int8) = $1::int8 AND
		database = (SELECT oid FROM pg_database WHERE datname = current_database()) AND
		CASE WHEN $2::text = 'shared' THEN mode = 'ExclusiveLock' ELSE granted END`)
	// A row's xmax is its locker's ID, or that of a group of lockers; nothing tells which. The range
	// check keeps a number that is no group's from being an error. A released savepoint's ID leads to no holder.
	rowHoldersSQL = cycleSQL(`locktype = 'transactionid' AND granted AND mode = 'ExclusiveLock' AND transactionid = ANY($1::text::xid ||
		CASE WHEN mxid_age($1::text::xid) BETWEEN 1 AND (SELECT mxid_age(datminmxid) FROM pg_database WHERE datname = current_database())
		THEN ARRAY(SELECT xid FROM pg_get_multixact_members($1::text::xid) AS m WHERE m.mode <> ALL($2::text::text[])) END)`)
)

// nameHolders takes a name as [lockNamesSQL] does.
func nameHolders(id int64) *holders {
	if id < 0 {
		return &holders{nameHoldersSQL, ^id, "shared"}
	}
	return &holders{nameHoldersSQL, id, "exclusive"}
}

// harmlessModes are the modes of a row's other lockers that a lock does not wait for.
var harmlessModes = map[sqltable.Lock]string{sqltable.ShareLock: "{keysh,sh}", sqltable.NoKeyLock: "{keysh}", sqltable.FullLock: "{}"}

// waitOutOfOrder takes some locks, or returns [errCycle]. try takes them in order and without waiting,
// and returns the holders of the first that it cannot have, or nil. lock returns a query that waits for them all.
func waitOutOfOrder(c *sqlconn.Conn, try func() (*holders, error), lock func() sqlconn.Statement) error {
	start, wait, before := time.Now(), firstWait, ""
	if last := lastCycle.Load(); last != nil && start.Sub(*last) < eagerFor {
		wait = eagerWait
	}
	for ; ; wait *= waitGrowth {
		h, err := try()
		if h == nil || err != nil {
			return err
		}
		holder, cycle, err := followWaits(c, c.Statement(h.sql, h.lock, h.modes))
		if err != nil {
			return err
		}
		if cycle {
			lastCycle.Store(new(time.Now()))
			return errCycle
		}
		// Behind a holder that cannot be seen the waits go on growing, until the server looks for a deadlock.
		if holder == before && holder != "" {
			wait = min(wait, steadyWait)
		}
		left := c.LockTimeout() - time.Since(start)
		if err := waitAtMost(c, min(wait, left), lock); wait >= left || !errors.Is(err, contracts.ErrLockTimeout) {
			return err
		}
		before = holder
	}
}

// followWaits runs a query of [cycleSQL]. holder is empty if none can be seen.
func followWaits(c *sqlconn.Conn, s sqlconn.Statement) (holder string, waitsForUs bool, err error) {
	err = c.Query(s, func(row []driver.Value) error {
		holder, waitsForUs = sqlconn.Text(row[0]), sqlconn.Bool(row[1])
		return nil
	})
	return holder, waitsForUs, err
}

// waitAtMost runs a locking query under a shorter lock timeout. After ErrLockTimeout the transaction is as it was.
func waitAtMost(c *sqlconn.Conn, limit time.Duration, lock func() sqlconn.Statement) error {
	if err := c.Savepoint(); err != nil {
		return err
	}
	s, start := lock(), time.Now()
	setLimit := func(limit time.Duration) string {
		milliseconds := strconv.FormatInt(sqlconn.Milliseconds(max(limit, 1)), 10)
		return "set_config('lock_timeout', " + pgtext.Parameter(s.Bind(milliseconds), "text") + ", true)"
	}
	s.SQL = "SELECT " + setLimit(limit) + ", (SELECT count(*) FROM (" + s.SQL + ") AS locked), " + setLimit(c.LockTimeout())
	_, err := c.Result(s)
	switch {
	case err == nil:
		return c.ReleaseSavepoint()
	case errors.Is(err, contracts.ErrLockTimeout):
	case c.Dialect().Classify(err).Cause == sqlconn.Interrupted && time.Since(start) >= limit:
		// If a lock is granted just as the time runs out and another wait begins, the server blames a cancel request.
		err = fmt.Errorf("%w: the lock was not free in time", contracts.ErrLockTimeout)
	default:
		return err
	}
	return cmp.Or(c.RollbackToSavepoint(), c.LimitLockWait(), err)
}
