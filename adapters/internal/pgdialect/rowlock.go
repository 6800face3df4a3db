package pgdialect

import (
	"database/sql/driver"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// A locking statement chooses its rows in a snapshot, and then waits for their locks. The writer that it
// waited for may have made that choice wrong: a row has moved in the order, or was deleted and added again.
// The server checks a row again after a wait, but keeps it in its old place, and does not see its replacement.
//
// So rows are locked by a checked read. It chooses the rows, locks them in key order, and reports whether all
// of them were still as in its snapshot. If not, it is repeated. The locks of earlier runs are kept, so the
// second run is mostly the last. But to wait for a new row while holding later ones could deadlock, so a
// repeat does not wait if the caller has a way to give up its locks and start over.

// After manyRuns runs in a row have failed to lock some rows, a policy is assumed to forbid those locks.
const manyRuns = 64

var errRowsChanged = errors.New("the rows changed while they were being locked")

func (t *table) LockKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	return t.readUntilStable(c, opts, each, func(noWait bool) (sqlconn.Statement, error) {
		read := t.checkedRead(checkedShape{projection, opts.Lock, noWait})
		s := c.Statement(read.before + "SELECT " + read.selectList + t.fromKeys(len(keys) > 1) + read.after)
		t.bindKeys(&s, keys)
		return s, nil
	})
}

func (t *table) LockMatches(c *sqlconn.Conn, req adapters.QueryRequest, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	if req.SkipLocked && req.Offset > 0 {
		last, err := t.lastSkipped(c, req, opts)
		if err != nil || last == nil {
			return err
		}
		req.After, req.Offset = last, 0
	}
	return t.lockMatches(c, &req, opts, each)
}

// lastSkipped returns the place of the last free row that a request's offset passes over, or nil if there are
// too few. Only taking its lock shows that a row is free, so those locks are rolled back.
func (t *table) lastSkipped(c *sqlconn.Conn, req adapters.QueryRequest, opts sqlstore.LockOptions) (place []adapters.Value, err error) {
	if err := c.Savepoint(); err != nil {
		return nil, err
	}
	req.Offset, req.Limit = req.Offset-1, 1
	err = t.lockMatches(c, &req, opts, func(row []driver.Value, _ bool) error {
		for _, order := range req.OrderBy {
			v, err := t.Columns[order.Column].Decode(row[order.Column])
			if err != nil {
				return err
			}
			place = append(place, v)
		}
		return nil
	})
	if err == nil {
		err = c.RetrySavepoint()
	}
	if err != nil {
		return nil, err
	}
	return place, c.ReleaseSavepoint()
}

func (t *table) lockMatches(c *sqlconn.Conn, req *adapters.QueryRequest, opts sqlstore.LockOptions, each sqlstore.LockedRow) error {
	err := t.letWriterPass(c, opts.Lock, func(s *sqlconn.Statement, selectList string) error { return t.Select(s, req, selectList, "") })
	if err != nil {
		return err
	}
	return t.readUntilStable(c, opts, each, func(noWait bool) (sqlconn.Statement, error) {
		shape, claim := checkedShape{sqltable.WholeRows, opts.Lock, noWait}, ""
		if req.SkipLocked { // only locking in the order asked lets the next row stand in for a taken one
			shape, claim = checkedShape{projection: sqltable.WholeRows}, lockClause(opts.Lock, "t")+" SKIP LOCKED"
		}
		read, s := t.checkedRead(shape), c.Statement("")
		err := t.Select(&s, req, read.selectList, claim)
		s.SQL = read.before + s.SQL + read.after + t.OrderBy(req.OrderBy)
		return s, err
	})
}

// readUntilStable repeats a checked read until no other writer has disturbed it, and yields the rows of that run.
func (t *table) readUntilStable(c *sqlconn.Conn, opts sqlstore.LockOptions, each sqlstore.LockedRow, build func(noWait bool) (sqlconn.Statement, error)) error {
	var missedBefore driver.Value
	start, runsWithMisses := time.Now(), 0
	for run := 1; opts.MayRun(run, start); run++ {
		// Without a wait, a row that a policy forbids to lock looks the same as a row that another has locked.
		allLockable := !t.RowSecurity || run > 1 && missedBefore == nil
		noWait := opts.HoldsLater && allLockable && opts.MayReplay
		// Others may keep writing such a row, so that it is never missed twice in one version.
		missedEnough := runsWithMisses+1 >= manyRuns || runsWithMisses+1 >= sqlstore.FewRuns && time.Since(start) > opts.Timeout/10
		statement, err := build(noWait)
		if err != nil {
			return err
		}
		err = c.Query(statement, func(row []driver.Value) error {
			row, check := splitCheck(row)
			// A row that was deleted is not in the next snapshot, but one that a policy protects is missed each time.
			mayOnlyRead := t.RowSecurity && (check.missed == missedBefore || missedEnough)
			switch {
			case check.missed != nil && noWait:
				return adapters.ErrReplay
			case check.changed, check.missed != nil && !mayOnlyRead:
				missedBefore = check.missed
				return errRowsChanged
			}
			return each(row, check.locked)
		})
		if !errors.Is(err, errRowsChanged) {
			return err
		}
		opts.HoldsLater = true
		if runsWithMisses++; missedBefore == nil {
			runsWithMisses = 0
		}
	}
	return sqlstore.ErrKeptChanging
}

// rowCheck is the three columns that a checked read adds to each row.
type rowCheck struct {
	// locked is false if this row was missed: it was deleted, a policy forbids its lock, or perhaps it was changed.
	locked bool
	// changed means that some row of the result was written after the snapshot.
	changed bool
	// missed is nil if all the rows are locked, and else a digest of the versions of those that are not.
	missed driver.Value
}

func splitCheck(row []driver.Value) ([]driver.Value, rowCheck) {
	n := len(row) - 3
	return row[:n], rowCheck{locked: sqlconn.Bool(row[n]), changed: sqlconn.Bool(row[n+1]), missed: row[n+2]}
}

type checkedShape struct {
	projection sqltable.Projection
	lock       sqltable.Lock
	noWait     bool // a row that is locked by another is missed
}

// checkedRead is the text that goes before and after a query to make it a checked read, and the select list that the query must have.
type checkedRead struct{ before, selectList, after string }

// The query gives the version of each row as it saw it, and the child table that the row is in.
const (
	versionName, tableName = `"repokit version"`, `"repokit table"`
	seenVersion, seenTable = "t." + versionName, "t." + tableName
)

func (t *table) checkedRead(shape checkedShape) checkedRead {
	return t.checkedReads.Get(shape, func() checkedRead {
		const latestName, latest = `"repokit latest"`, `l."repokit latest"`
		read := checkedRead{
			before: "SELECT " + t.SelectList(shape.projection) + ", " + latest + " IS NOT NULL, bool_or(" + latest + " <> " + seenVersion + ") OVER (), " +
				"sum(hashtext(" + seenVersion + "::text)) FILTER (WHERE " + latest + " IS NULL) OVER () FROM (SELECT * FROM (",
			selectList: t.storedColumns("t", shape.projection) + ", " + t.version("t", shape.projection) + " AS " + versionName,
			after:      ") AS t ORDER BY " + t.keyOrder() + ") AS t LEFT JOIN LATERAL (" + t.lockLatest(shape) + ") AS l(" + latestName + ") ON true",
		}
		if t.Inherited && t.HasCTID {
			read.selectList += ", t.tableoid AS " + tableName
		}
		return read
	})
}

// version returns an expression that differs between the versions of a row.
func (t *table) version(alias string, projection sqltable.Projection) string {
	if t.HasCTID {
		return alias + ".ctid"
	}
	return "ROW(" + t.storedColumns(alias, projection) + ")::text"
}

func (t *table) storedColumns(alias string, projection sqltable.Projection) string {
	columns := t.Projected(projection)
	return sqltable.List(len(columns), ", ", func(i int) string { return alias + "." + columns[i].Quoted })
}

// lockLatest returns a query that locks the row t, and gives its version once it is locked.
// It goes by the row's address if it can, because no index may serve a comparison of keys.
func (t *table) lockLatest(shape checkedShape) string {
	version, lock := t.version("l", shape.projection), lockClause(shape.lock, "l")
	if shape.noWait {
		lock += " SKIP LOCKED"
	}
	from := "SELECT " + version + " FROM " + t.Quoted + " AS l WHERE "
	sameKey := sqltable.List(t.Schema.KeyColumns, " AND ", func(i int) string { return "l." + t.Columns[i].Quoted + " = t." + t.Columns[i].Quoted })
	byKey := from + sameKey
	if t.Inherited || sqltable.RepeatsKeys(t.Table) { // the row that was seen, if another has its key
		byKey += " ORDER BY " + version + " <> " + seenVersion + " LIMIT 1"
	}
	if !t.HasCTID {
		return byKey + lock
	}
	byAddress := from + "l.ctid = " + seenVersion
	switch {
	case t.Inherited:
		byAddress += " AND l.tableoid = " + seenTable
	case len(t.PartitionedBy) > 0:
		byAddress += " AND " + sameKey // which names the partition
	}
	if t.RowSecurity { // a row that has a new address must not pass for one that may only be read
		return "SELECT coalesce((" + byAddress + lock + "), (" + byKey + lock + ")) OFFSET 0"
	}
	return byAddress + lock
}
