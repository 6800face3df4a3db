package mydialect

import (
	"database/sql/driver"
	"fmt"
	"iter"
	"strings"
	"unicode"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var _ sqlstore.KeyLearner = (*table)(nil)

// Numbers relies on InnoDB, which sets aside one run of numbers for an insert that lists its rows.
//
// The server reports the first number that it has generated, or if there is none, the last
// that a trigger has set. LAST_INSERT_ID tells the two apart, since it changes only in the first case.
func (*table) Numbers(c *sqlconn.Conn, insert sqlconn.Result, n int) (numbers []int64, err error) {
	first, err := insert.LastInsertId()
	if err != nil || n == 1 {
		return []int64{first}, err
	}
	err = c.Query(c.Statement("SELECT CAST(LAST_INSERT_ID() AS SIGNED), CAST(@@auto_increment_increment AS SIGNED)"), func(row []driver.Value) error {
		for i := int64(0); i < int64(n) && sqlconn.Int(row[0]) == first; i++ {
			numbers = append(numbers, first+i*sqlconn.Int(row[1]))
		}
		return nil
	})
	return numbers, err
}

// Defaults implements [sqlstore.KeyLearner].
func (t *table) Defaults(c *sqlconn.Conn, column *sqltable.Column, n int, each func([]driver.Value) error) error {
	return defaultOf(t.features.Defaults[column.Stored.Name]).evaluate(c, n, each)
}

// defaultOf is the expression of a key column's default. It also serves as the [sqltable.Sequence] of an integer key.
type defaultOf string

func (d defaultOf) evaluate(c *sqlconn.Conn, n int, each func([]driver.Value) error) error {
	if d == "" || strings.Contains(string(d), "`") {
		return fmt.Errorf("%w: the server does not tell which key it makes from other columns; set the key", contracts.ErrNotSupported)
	}
	if strings.ContainsFunc(string(d), func(r rune) bool { return r > unicode.MaxASCII }) {
		return fmt.Errorf("%w: the server misprints a default with characters outside ASCII, so its key is not known; set the key", contracts.ErrNotSupported)
	}
	for ; n > 0; n -= maxWrittenRows {
		sql := sqltable.List(min(n, maxWrittenRows), " UNION ALL ", func(int) string { return "SELECT " + string(d) })
		if err := c.Query(sqlconn.Statement{SQL: sql, Once: true}, each); err != nil {
			return err
		}
	}
	return nil
}

func (d defaultOf) Next(c *sqlconn.Conn, n int) (numbers []int64, err error) {
	err = ("CAST(" + d + " AS SIGNED)").evaluate(c, n, func(row []driver.Value) error {
		numbers = append(numbers, sqlconn.Int(row[0]))
		return nil
	})
	return numbers, err
}

func (defaultOf) Pass(*sqlconn.Conn, iter.Seq[int64]) error { return nil }
