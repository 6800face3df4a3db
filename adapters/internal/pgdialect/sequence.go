package pgdialect

import (
	"database/sql/driver"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/repokit/repokit/adapters/internal/pgcatalogue"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// maxWalk is the most numbers that are drawn one by one to move a sequence past a key. Beyond that setval is
// used. It would undo what other programs have drawn since the sequence was read, but they cannot draw so many meanwhile.
const maxWalk = 2000

// sequence implements [sqltable.Sequence]. Other tables and programs may draw from it
// too, so it only ever advances, in its own steps. Reading a sequence and setting it
// are not atomic, so moving it takes an advisory lock, which drawing takes as shared.
type sequence struct{ pgcatalogue.Sequence }

// Next draws until it has n free numbers, and at most once to the sequence's end or around its cycle.
func (s sequence) Next(c *sqlconn.Conn, n int) (numbers []int64, err error) {
	// A series in a select list is made only as far as it is read, and a scalar subquery becomes no join that reads it all.
	sql := fmt.Sprintf(`SELECT drawn.number FROM (
	SELECT nextval(%s) AS number
	FROM (SELECT generate_series(1, (SELECT least(%s, %d)::int8)) FROM pg_advisory_xact_lock_shared(%d)) AS tries) AS drawn
WHERE drawn.number <> 0 AND %s LIMIT %d`,
		pgtext.QuoteLiteral(s.Name), s.left(), int64(math.MaxInt64), sqlstore.LockID("sequence", s.Name), s.isFree(), n)
	err = queryAndRollBack(c, sql, func(row []driver.Value) error {
		numbers = append(numbers, sqlconn.Int(row[0]))
		return nil
	})
	if s.Cycles { // with other writers drawing too, the cycle may repeat a number
		seen := make(map[int64]int, len(numbers))
		numbers = slices.DeleteFunc(numbers, func(number int64) bool { seen[number]++; return seen[number] > 1 })
	}
	return numbers, err
}

// Pass moves a rising sequence past each key that leaves it half of its remaining
// numbers. A key beyond that is a marker, such as the largest integer.
func (s sequence) Pass(c *sqlconn.Conn, keys iter.Seq[int64]) error {
	if !s.MayRead || !s.MaySet || s.Step < 0 {
		return nil
	}
	var highest, ordinary int64
	for key := range keys {
		if highest = max(highest, key); key <= s.Min/2+s.Max/2 {
			ordinary = max(ordinary, key)
		}
	}
	sql := fmt.Sprintf(`SELECT CASE WHEN walk > %[1]d THEN setval(%[2]s, (used + steps * %[3]d)::int8)
	ELSE (SELECT max(nextval(%[2]s)) FROM generate_series(1, walk::int)) END
FROM (SELECT %[4]s AS used FROM (SELECT pg_advisory_xact_lock(%[5]d) WHERE %[6]d > %[4]s) AS locked OFFSET 0) AS found,
	div(CASE WHEN %[6]d - used <= %[8]d::numeric - %[6]d THEN %[6]d ELSE %[7]d END - used, %[3]d) AS steps,
	least(steps + %[9]d, div(%[8]d - used, %[3]d)) AS walk
WHERE steps > 0`,
		maxWalk, pgtext.QuoteLiteral(s.Name), s.Step, s.used(), sqlstore.LockID("sequence", s.Name), highest, ordinary, s.Max,
		s.Cache-1) // so many may come from this session's cache
	return queryAndRollBack(c, sql, func([]driver.Value) error { return nil })
}

// isFree is the test that no row has the key drawn.number.
func (s sequence) isFree() string {
	if s.Column == "" {
		return "true" // only the insert can tell
	}
	return "(SELECT 1 FROM " + s.Table + " AS t WHERE " + s.Column + " = drawn.number LIMIT 1) IS NULL"
}

// ends returns the sequence's first and last number.
func (s sequence) ends() (first, last int64) {
	if s.Step < 0 {
		return s.Max, s.Min
	}
	return s.Min, s.Max
}

// used is an expression for the number one step before the next.
func (s sequence) used() string {
	if s.MayRead {
		return fmt.Sprintf("(SELECT last_value::numeric - (NOT is_called)::int * %d FROM %s)", s.Step, s.Name)
	}
	first, _ := s.ends()
	return fmt.Sprintf("coalesce(pg_sequence_last_value(%s), %d::numeric - %d)", pgtext.QuoteLiteral(s.Name), first, s.Step)
}

// left is an expression for how many different numbers can still be drawn.
func (s sequence) left() string {
	first, last := s.ends()
	if s.Cycles {
		return fmt.Sprintf("div(%d::numeric - %d, %d) + 1", last, first, s.Step)
	}
	return fmt.Sprintf("div(%d - %s, %d)", last, s.used(), s.Step)
}

// queryAndRollBack runs a query and rolls it back, which frees its lock and leaves the sequence moved.
func queryAndRollBack(c *sqlconn.Conn, sql string, each func([]driver.Value) error) error {
	if c.InTransaction() {
		_, err := c.Batch(sqlconn.Command("SAVEPOINT repokit_keys"), sqlconn.Select(sql, each),
			sqlconn.Command("ROLLBACK TO repokit_keys"), sqlconn.Command("RELEASE repokit_keys"))
		return err
	}
	// A rollback does not wait for the disk or a standby. The insert's commit flushes the sequence too.
	_, err := c.Batch(sqlconn.Command("BEGIN"), sqlconn.Select(sql, each), sqlconn.Command("ROLLBACK"))
	if err != nil {
		c.Retire()
	}
	return err
}
