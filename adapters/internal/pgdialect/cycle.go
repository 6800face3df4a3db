package pgdialect

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/contracts"
)

// The server looks for a deadlock only after a wait of a second, and only a superuser may change that. So a
// transaction that waits out of order looks for itself. It does so on its own connection, since a pool or a pooler
// may have no other: it asks who holds the lock and whether they wait for it, waits for a short while, and asks again.

// holdersSQL completes a test on pg_locks that finds a lock's holders. The query's one row
// names a transaction among them, or is empty text, and tells whether any of them waits for this session.
func holdersSQL(test string) string {
	return `WITH RECURSIVE holder AS (SELECT pid, virtualtransaction FROM pg_locks WHERE pid <> pg_backend_pid() AND ` + test + `),
		blocker(pid) AS (SELECT pid FROM holder UNION SELECT unnest(pg_blocking_pids(pid)) FROM blocker)
		SELECT (SELECT coalesce(min(virtualtransaction), '') FROM holder), EXISTS (SELECT FROM blocker WHERE pid = pg_backend_pid())`
}

// lookSQL joins [holdersSQL] to a query that takes locks in order, without waiting. That query has at most
// one row, which the test knows as tried. It is for the first lock that could not be had, if its column taken is true.
func lookSQL(try, test string) string {
	return "SELECT tried.taken, holders.* FROM (" + try + ") AS tried, LATERAL (" + holdersSQL(test) + ") AS holders"
}

// waitOutOfOrder takes some locks, or returns [sqlstore.ErrCycle]. look is a query of [lookSQL], and lock
// one that waits for them all; both get their arguments from bind. sawRow tells whether look has ever had a row.
func waitOutOfOrder(c *sqlconn.Conn, look, lock string, bind func(*sqlconn.Statement)) (sawRow bool, err error) {
	statement := func(sql string) sqlconn.Statement {
		s := c.Statement(sql)
		bind(&s)
		return s
	}
	pace, depth := pace{start: time.Now()}, c.Savepoints()
	defer c.KeepSavepoints(depth)
	for {
		taken, holder := false, ""
		err := c.Query(statement(look), func(row []driver.Value) error {
			sawRow, taken, holder = true, sqlconn.Bool(row[0]), sqlconn.Text(row[1])
			if taken && sqlconn.Bool(row[2]) {
				lastCycle.Store(new(time.Now()))
				return sqlstore.ErrCycle
			}
			return nil
		})
		if err == nil && taken && c.Savepoints() == depth {
			err = c.Savepoint()
		}
		if err != nil || !taken {
			return sawRow, err
		}
		wait, left := pace.next(holder), c.LockTimeout()-time.Since(pace.start)
		if err := waitAtMost(c, min(wait, left), statement(lock)); wait >= left || !errors.Is(err, contracts.ErrLockTimeout) {
			return sawRow, err
		}
		if err := c.RetrySavepoint(); err != nil {
			return sawRow, err
		}
	}
}

// waitAtMost runs a locking query under a shorter lock timeout.
func waitAtMost(c *sqlconn.Conn, limit time.Duration, s sqlconn.Statement) error {
	setLimit := func(limit time.Duration) string {
		milliseconds := strconv.FormatInt(sqlconn.Milliseconds(max(limit, 1)), 10)
		return "set_config('lock_timeout', " + pgtext.Parameter(s.Bind(milliseconds), "text") + ", true)"
	}
	s.SQL = "SELECT " + setLimit(limit) + ", (SELECT count(*) FROM (" + s.SQL + ") AS locked), " + setLimit(c.LockTimeout())
	start := time.Now()
	_, err := c.Result(s)
	// If a lock is granted just as the time runs out, and another wait begins, the server blames a cancel request.
	if err != nil && c.Dialect().Classify(err).Cause == sqlconn.Interrupted && errors.Is(err, contracts.ErrUnavailable) && time.Since(start) >= limit {
		return fmt.Errorf("%w: the lock was not free in time", contracts.ErrLockTimeout)
	}
	return err
}
