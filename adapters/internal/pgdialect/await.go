package pgdialect

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// AwaitKeys implements [sqlstore.RowLocker]. It leaves rows that have no address to
// the plain read, and so to the server's own search for deadlocks.
func (t *table) AwaitKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts sqlstore.LockOptions, each sqlstore.LockedRow) (done bool, err error) {
	if !t.HasCTID || len(keys) == 0 {
		return false, nil
	}
	err = t.letWriterPass(c, opts.Lock, func(s *sqlconn.Statement, selectList string) error {
		s.SQL = "SELECT " + selectList + t.fromKeys(len(keys) > 1)
		t.bindKeys(s, keys)
		return nil
	})
	if err != nil || !opts.OutOfOrder {
		return false, err
	}
	if len(keys) == 1 { // a row that is free costs no more than a plain read
		s := c.Statement(t.getSQL(getShape{projection: projection, lock: opts.Lock, skipLocked: true}))
		t.bindKeys(&s, keys)
		err = c.Query(s, func(row []driver.Value) error {
			done = true
			return each(row, true)
		})
		if done || err != nil {
			return done, err
		}
	}
	mayExist, err := t.lockOutOfOrder(c, keys, opts.Lock)
	return !mayExist, err
}

// lockOutOfOrder locks rows without reading them.
func (t *table) lockOutOfOrder(c *sqlconn.Conn, keys []adapters.Key, lock sqltable.Lock) (mayExist bool, err error) {
	shape := getShape{projection: sqltable.OnlyKeys, lock: lock, many: len(keys) > 1}
	sawRow, err := waitOutOfOrder(c, t.lookAtRowsSQL(shape), t.getSQL(shape), func(s *sqlconn.Statement) { t.bindKeys(s, keys) })
	return shape.many || sawRow, err
}

// lookAtRowsSQL returns the query of [lookSQL] for the rows of a locking Get.
func (t *table) lookAtRowsSQL(get getShape) string {
	return t.looks.Get(get, func() string {
		shape := checkedShape{get.projection, get.lock, true}
		rows := "SELECT " + t.checkedRead(shape).selectList + `, t.xmax AS "repokit locker"` + t.fromKeys(get.many) + " ORDER BY " + t.keyOrder()
		try := `SELECT * FROM (SELECT t."repokit locker" AS locker, (` + t.lockLatest(shape) + ") IS NULL AS taken FROM (" + rows + " OFFSET 0) AS t OFFSET 0) AS t"
		if get.many { // to skip a row and lock the next would be out of order
			try += " WHERE taken LIMIT 1"
		}
		return lookSQL(try, holdsRow(get.lock))
	})
}

// holdsRow is the test of [lookSQL] for a row. Its xmax is the ID of its locker, or that of a group of lockers, and nothing
// tells which. The range check keeps a number that is no group's from being an error. A released savepoint's ID leads to no holder.
func holdsRow(lock sqltable.Lock) string {
	harmless := map[sqltable.Lock]string{sqltable.ShareLock: "keysh,sh", sqltable.NoKeyLock: "keysh"}[lock]
	return `locktype = 'transactionid' AND granted AND mode = 'ExclusiveLock' AND transactionid = ANY(tried.locker ||
		CASE WHEN mxid_age(tried.locker) BETWEEN 1 AND (SELECT mxid_age(datminmxid) FROM pg_database WHERE datname = current_database())
		THEN ARRAY(SELECT xid FROM pg_get_multixact_members(tried.locker) AS m WHERE m.mode <> ALL('{` + harmless + `}')) END)`
}
