package pgdialect

import (
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Names are advisory locks. A statement gets them as an array, in which a shared one is the complement of its number.
const (
	eachName     = " FROM unnest((SELECT $1::int8[])) AS id"
	lockNamesSQL = "SELECT count(CASE WHEN id < 0 THEN pg_advisory_xact_lock_shared(~id) ELSE pg_advisory_xact_lock(id) END)" + eachName
	// firstTakenSQL locks names until it meets one that another transaction holds, and returns that one.
	firstTakenSQL = "SELECT id, true AS taken" + eachName +
		" WHERE NOT CASE WHEN id < 0 THEN pg_try_advisory_xact_lock_shared(~id) ELSE pg_try_advisory_xact_lock(id) END LIMIT 1"
)

// A request to share also waits behind those who are queued for the whole lock.
var lookAtNamesSQL = lookSQL(firstTakenSQL, `locktype = 'advisory' AND objsubid = 1 AND (classid::int8 << 32 | objid::int8) = greatest(tried.id, ~tried.id) AND
	database = (SELECT oid FROM pg_database WHERE datname = current_database()) AND CASE WHEN tried.id < 0 THEN mode = 'ExclusiveLock' ELSE granted END`)

// MayLockNames is an expression for whether the role may use all that it takes to lock names and to find cycles.
const MayLockNames = `has_table_privilege('pg_catalog.pg_locks', 'SELECT') AND has_table_privilege('pg_catalog.pg_database', 'SELECT') AND (
	SELECT bool_and(has_function_privilege('pg_catalog.' || f, 'EXECUTE')) FROM unnest(ARRAY[
		'pg_advisory_xact_lock(int8)', 'pg_advisory_xact_lock_shared(int8)', 'pg_try_advisory_xact_lock(int8)', 'pg_try_advisory_xact_lock_shared(int8)',
		'pg_advisory_lock(int8)', 'pg_advisory_lock_shared(int8)', 'pg_advisory_unlock(int8)', 'pg_advisory_unlock_shared(int8)',
		'pg_lock_status()', 'pg_blocking_pids(int4)', 'pg_get_multixact_members(xid)']) AS f)`

// LockNames implements [sqlstore.NameLocker].
func (Dialect) LockNames(c *sqlconn.Conn, locks []sqlstore.NameLock, opts sqlstore.NameOptions) error {
	if opts.Wait == adapters.WaitBeforeSnapshot {
		return lockBeforeSnapshot(c, locks)
	}
	ids := make([]int64, len(locks))
	for i, lock := range locks {
		if ids[i] = lock.ID; lock.Shared {
			ids[i] = ^lock.ID
		}
	}
	list := pgtext.IntArray(ids)
	if opts.Wait == adapters.WaitInOrder {
		_, err := c.Result(c.Statement(lockNamesSQL, list))
		return err
	}
	taken := false
	err := c.Query(c.Statement(firstTakenSQL, list), func([]driver.Value) error {
		taken = true
		return nil
	})
	switch {
	case err != nil || !taken:
		return err
	case opts.Wait == adapters.WaitNever:
		return sqlstore.ErrNameTaken
	}
	_, err = waitOutOfOrder(c, lookAtNamesSQL, lockNamesSQL, func(s *sqlconn.Statement) { s.Bind(list) })
	return err
}

// lockBeforeSnapshot gets around the snapshot that the very statement which waits would take. It waits for locks that belong
// to the session, begins the transaction anew, and hands the locks over to that. The session is never outside a
// transaction meanwhile, so a pooler does not give it to another client. After a failure it may keep a lock, and is dropped.
func lockBeforeSnapshot(c *sqlconn.Conn, locks []sqlstore.NameLock) error {
	callForEach := func(function string) sqlconn.Step {
		return sqlconn.Command("SELECT " + sqltable.List(len(locks), ", ", func(i int) string {
			if locks[i].Shared {
				return fmt.Sprintf("%s_shared(%d::int8)", function, locks[i].ID)
			}
			return fmt.Sprintf("%s(%d::int8)", function, locks[i].ID)
		}))
	}
	steps := []sqlconn.Step{callForEach("pg_advisory_lock"), sqlconn.Command("ROLLBACK AND CHAIN")}
	if steps = c.Dialect().LimitLockWait(steps, c.LockTimeout(), true); c.Stateless() {
		steps = append(steps, localValueSettings...)
	}
	_, err := c.Batch(append(steps, callForEach("pg_advisory_xact_lock"), callForEach("pg_advisory_unlock"))...)
	if err != nil {
		c.Drop()
	}
	return err
}
