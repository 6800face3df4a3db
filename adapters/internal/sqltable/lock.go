package sqltable

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Lock is the lock that a read takes on its rows.
type Lock uint8

const (
	// NoLock takes none.
	NoLock Lock = iota
	// SparingLock keeps others from writing a row, but lets them add rows that refer to it.
	SparingLock
	// FullLock does not.
	FullLock
)

// LockFor returns the lock that a write of a row will need. Whoever adds a row holds a shared lock on the
// row that it refers to. If changing that row took a full lock, any two who do both would deadlock.
func (t *Table) LockFor(intent adapters.Action) Lock {
	switch {
	case t.Unlockable:
		return NoLock
	case t.Referenced && intent != adapters.Delete:
		return SparingLock
	}
	return FullLock
}

func (l Lock) clause(alias string) string {
	switch l {
	case SparingLock:
		return " FOR NO KEY UPDATE OF " + alias
	case FullLock:
		return " FOR UPDATE OF " + alias
	default:
		return ""
	}
}

// Locking is how a checked read locks. Such a read chooses its rows in a snapshot, locks them in key
// order, and adds to each a [Check] that tells whether they were all still as in the snapshot.
type Locking struct {
	Lock Lock
	// NoWait makes it miss a row that it would have to wait for.
	NoWait bool
}

// Check is what a checked read adds to a row.
type Check struct {
	// Locked is about this row. One is missed if it was deleted or a policy forbids its lock, and may be if it was changed.
	Locked bool
	// Changed means that some row of the result was written after the snapshot.
	Changed bool
	// Missed is nil if all the rows are locked, and else a digest of the versions of those that are not.
	Missed driver.Value
}

// SplitCheck parts a row of a checked read.
func SplitCheck(row []driver.Value) ([]driver.Value, Check) {
	n := len(row) - 3
	return row[:n], Check{Locked: sqlconn.Bool(row[n]), Changed: sqlconn.Bool(row[n+1]), Missed: row[n+2]}
}

const seenVersion, seenTable = `t."repokit version"`, `t."repokit table"`

// version returns an expression that differs between the versions of a row.
func (t *Table) version(alias string, projection Projection) string {
	if t.RowVersion != "" {
		return alias + "." + t.RowVersion
	}
	return "ROW(" + t.storedColumns(alias, projection) + ")::text"
}

func (t *Table) storedColumns(alias string, projection Projection) string {
	columns := t.projected(projection)
	return list(len(columns), ", ", func(i int) string { return alias + "." + columns[i].quoted })
}

// seen is the select list of the query that checked takes.
func (t *Table) seen(projection Projection) string {
	sql := t.storedColumns("t", projection) + ", " + t.version("t", projection) + " AS " + seenVersion[len("t."):]
	if t.Inherited && t.RowVersion != "" {
		sql += ", t.tableoid AS " + seenTable[len("t."):]
	}
	return sql
}

// checked makes a checked read of a query. The server itself checks a row again after a wait, but keeps
// it in its old place in the order, and does not see a row that has taken the place of one that is gone.
func (t *Table) checked(query string, projection Projection, l Locking) string {
	latest := t.latest(projection, l)
	const version = `l."repokit latest"`
	return "SELECT " + t.reads(projection) + ", " + version + " IS NOT NULL, bool_or(" + version + " <> " + seenVersion + ") OVER (), " +
		"sum(hashtext(" + seenVersion + "::text)) FILTER (WHERE " + version + " IS NULL) OVER () " +
		"FROM (SELECT * FROM (" + query + ") AS t ORDER BY " + t.keyOrder() + ") AS t " +
		"LEFT JOIN LATERAL (" + latest + ") AS l(" + version[len("l."):] + ") ON true"
}

// latest returns a query that locks the row t, and gives its version once it is locked.
// It goes by the row's address if it can, because no index may serve a comparison of keys.
func (t *Table) latest(projection Projection, l Locking) string {
	from, lock := "SELECT "+t.version("l", projection)+" FROM "+t.Quoted+" AS l WHERE ", l.Lock.clause("l")
	if l.NoWait {
		lock += " SKIP LOCKED"
	}
	sameKey := list(t.Schema.KeyColumns, " AND ", func(i int) string { return "l." + t.Columns[i].quoted + " = t." + t.Columns[i].quoted })
	byKey := from + sameKey
	if t.Inherited { // the row that was seen, if a child table repeats its key
		byKey += " ORDER BY " + t.version("l", projection) + " <> " + seenVersion + " LIMIT 1"
	}
	if t.RowVersion == "" {
		return byKey + lock
	}
	byAddress := from + "l." + t.RowVersion + " = " + seenVersion
	switch {
	case t.Inherited:
		byAddress += " AND l.tableoid = " + seenTable
	case len(t.PartitionedBy) > 0:
		byAddress += " AND " + sameKey // which names the partition
	}
	if t.Guarded { // a row that has a new address must not pass for one that may only be read
		return "SELECT coalesce((" + byAddress + lock + "), (" + byKey + lock + ")) OFFSET 0"
	}
	return byAddress + lock
}

// Identifying returns the written columns outside the key that a foreign key could refer to. An
// upsert, or an update under a BEFORE trigger, takes a full lock if it sets one, even to what it is.
func (t *Table) Identifying() []int { return t.identifying }

func (t *Table) findIdentifying() {
	for _, index := range t.Indexes {
		if !t.Referenced || !index.Unique || index.Partial || slices.Contains(index.Columns, "") {
			continue
		}
		for _, i := range t.mapped(index) {
			if i >= t.Schema.KeyColumns && slices.Contains(t.written, i) {
				t.identifying = append(t.identifying, i)
			}
		}
	}
}
