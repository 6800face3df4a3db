package sqltable

import (
	"fmt"
	"iter"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// KeySource says where a key column's next numbers come from. With no field
// set, they follow the largest key in the table.
type KeySource struct {
	// Sequence hands out numbers.
	Sequence Sequence
	// Default means that numbers can be had only by inserting the column's default.
	Default bool
	// Highest is an expression for the largest key that the table has ever held.
	Highest string
}

// Sequence numbers rows.
type Sequence interface {
	// Next returns the next n numbers that are not keys of the table, or as many as are left.
	Next(c *sqlconn.Conn, n int) ([]int64, error)
	// Pass keeps later numbers clear of keys that are given by hand, if that leaves the sequence room.
	Pass(c *sqlconn.Conn, keys iter.Seq[int64]) error
}

// HighestGap returns a query for the highest run of free keys between 1 and limit. Its
// row has the key before the run, or 0, and the key after it, or NULL. The run may be empty.
func HighestGap(t *Table, limit int64) string {
	return fmt.Sprintf(`SELECT gap.k, (SELECT MIN(%[1]s) FROM %[2]s AS t WHERE %[1]s > gap.k) FROM (SELECT COALESCE((
	SELECT held.k FROM (SELECT %[1]s AS k FROM %[2]s AS t) AS held
	WHERE held.k > 0 AND held.k < %[3]d AND (SELECT 1 FROM %[2]s AS t WHERE %[1]s = held.k + 1 LIMIT 1) IS NULL
	ORDER BY held.k DESC LIMIT 1), 0) AS k) AS gap`, t.Columns[0].Sort.Expr, t.Quoted, limit)
}

// HighestKey returns a query for the largest key that the table holds, and the largest that it is known to have held.
func HighestKey(t *Table) string {
	key := &t.Columns[0]
	sql := "SELECT MAX(" + key.Sort.Expr + ")"
	if key.Stored.Keys.Highest != "" {
		sql += ", " + key.Stored.Keys.Highest
	}
	return sql + " FROM " + t.Quoted + " AS t"
}
