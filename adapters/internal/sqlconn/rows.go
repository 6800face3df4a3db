package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"slices"

	"github.com/repokit/repokit/adapters"
)

// Query calls each for every row, which it may not keep, until it returns an error.
func (c *Conn) Query(s Statement, each func(row []driver.Value) error) error {
	rows, err := c.Open(s)
	if err != nil {
		return err
	}
	c.reading = false // they are closed below, also on a panic
	defer func() { _ = rows.Close() }()
	width := len(rows.Driver.Columns())
	c.row = slices.Grow(c.row[:0], width)[:width]
	for {
		more, err := rows.Next(c.row)
		if !more {
			return err
		}
		if err := each(c.row); err != nil {
			return err
		}
	}
}

// Rows is a result that is being read. No other statement can run until it is closed.
type Rows struct {
	// Driver describes the columns. It is nil once the rows are closed.
	Driver  driver.Rows
	conn    *Conn
	commits bool
}

// Open runs a statement that returns rows.
func (c *Conn) Open(s Statement) (Rows, error) {
	rows := Rows{conn: c, commits: s.Commits}
	err := c.send(&s, func(ctx context.Context, r runner) (err error) {
		rows.Driver, err = r.QueryContext(ctx, s.Args)
		return err
	})
	if err == nil {
		c.reading = true
	}
	return rows, err
}

// Next reads a row. After the last, or an error, it closes the rows.
func (r *Rows) Next(row []driver.Value) (more bool, err error) {
	if err = r.Driver.Next(row); err == nil {
		return true, nil
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return false, r.end(err)
}

// Close discards the remaining rows. It may be called again.
func (r *Rows) Close() error { return r.end(nil) }

func (r *Rows) end(err error) error {
	if r.Driver == nil {
		return nil
	}
	if closing := r.Driver.Close(); err == nil {
		err = closing
	}
	r.Driver, r.conn.reading = nil, false
	switch {
	case err != nil:
		return r.conn.fail(err, r.commits)
	case r.commits:
		return r.conn.confirmed()
	}
	return nil
}

// Record returns a buffer of the connection's to decode a row into.
func (c *Conn) Record(width int) adapters.Record {
	c.record = slices.Grow(c.record[:0], width)[:width]
	return c.record
}

// Int returns a column of a row that is known to be an integer, or 0 for NULL.
func Int(v driver.Value) int64 {
	n, _ := v.(int64)
	return n
}

// Bool returns a column of a row that is known to be a truth value, or false for NULL.
func Bool(v driver.Value) bool { return v == true || Int(v) != 0 }

// Text returns a column of a row that is known to be text, or "" for NULL.
func Text(v driver.Value) string {
	if b, ok := v.([]byte); ok {
		return string(b)
	}
	s, _ := v.(string)
	return s
}
