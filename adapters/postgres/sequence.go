package postgres

import (
	"database/sql/driver"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sequenceSQL describes the sequence behind the column a.
const sequenceSQL = `(
		SELECT json_build_object('name', format('%I.%I', sn.nspname, sc.relname), 'max', s.seqmax, 'usable',
			s.seqincrement > 0 AND has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE'))
		FROM pg_sequence s JOIN pg_class sc ON sc.oid = s.seqrelid JOIN pg_namespace sn ON sn.oid = sc.relnamespace
		WHERE s.seqrelid IN (
			SELECT objid FROM pg_depend
			WHERE classid = 'pg_class'::regclass AND refobjid = a.attrelid AND refobjsubid = a.attnum AND deptype = 'i'
				AND refclassid = 'pg_class'::regclass
			UNION ALL
			SELECT refobjid FROM pg_depend JOIN pg_attrdef ad ON ad.oid = objid
			WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass AND adrelid = a.attrelid AND adnum = a.attnum)
		LIMIT 1)`

// catalogueSequence is the value of sequenceSQL.
type catalogueSequence struct {
	Name   string
	Max    int64
	Usable bool
}

// A key's default is drawn from directly if it is a sequence's next number, and of no use if it is always the same.
var (
	plainNextval    = regexp.MustCompile(`^nextval\('[^']*'::regclass\)$`)
	constantDefault = regexp.MustCompile(`^(\(*(NULL|'?-?\d+'?)\)*(::[\w (),]+)*)?$`)
)

func (found catalogueColumn) keySource(t *sqltable.Stored, ref string) (keys sqltable.KeySource) {
	switch s := found.Sequence; {
	case s != nil && s.Usable && (found.Identity || plainNextval.MatchString(found.Default)):
		keys.Sequence = sequence{name: s.Name, max: s.Max, highest: "(SELECT max(" + ref + ")::int8 FROM " + t.Quoted + " AS t)"}
	case found.Identity, !constantDefault.MatchString(found.Default):
		keys.Default = true
	}
	return keys
}

// sequence implements sqltable.Sequence. Reading a sequence and moving it are
// two steps, so all use of it is under a lock. That is held for one message:
// rolling back to a savepoint frees it, and leaves the sequence moved.
type sequence struct {
	name    string
	max     int64
	highest string // an expression for the table's largest key
}

func (s sequence) Pass(c *sqlconn.Conn, key int64) error {
	return s.draw(c, strconv.FormatInt(key, 10), 0, nil)
}

func (s sequence) Next(c *sqlconn.Conn, n int) (numbers []int64, err error) {
	err = s.draw(c, s.highest, n, func(row []driver.Value) error {
		numbers = append(numbers, sqlconn.Int(row[0]))
		return nil
	})
	slices.Sort(numbers)
	return numbers, err
}

// draw moves the sequence up to floor, and then takes n numbers, or as many as are left.
func (s sequence) draw(c *sqlconn.Conn, floor string, n int, each func([]driver.Value) error) error {
	name, used := pq.QuoteLiteral(s.name), "(SELECT last_value - (NOT is_called)::int FROM "+s.name+")"
	sql := fmt.Sprintf(`WITH wanted AS MATERIALIZED (SELECT least(coalesce(%[1]s, 0), %[2]d) AS floor),
locked AS MATERIALIZED (SELECT floor, pg_advisory_xact_lock(%[3]d) FROM wanted WHERE %[4]d > 0 OR floor > %[5]s),
moved AS MATERIALIZED (SELECT CASE WHEN floor > %[5]s THEN setval(%[6]s, floor) ELSE %[5]s END AS used FROM locked)
SELECT nextval(%[6]s) FROM moved, generate_series(1, least(%[4]d, %[2]d - used::numeric)::int)`,
		floor, s.max, lockID("sequence", s.name), n, used, name)
	if c.InTransaction() {
		return between(c, "SAVEPOINT repokit_keys", sql, "ROLLBACK TO repokit_keys; RELEASE repokit_keys", each)
	}
	// A rollback does not wait for the disk or a standby. The insert's commit flushes the sequence too.
	err := between(c, "BEGIN", sql, "ROLLBACK", each)
	if err != nil {
		c.Retire()
	}
	return err
}
