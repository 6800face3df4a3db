package sqlconn

import (
	"database/sql/driver"
	"errors"
	"io"
)

// Rows is a result that is being read. No other statement can run until it is closed.
type Rows struct {
	// Driver is the driver's cursor, which describes the columns. It is nil once the rows are closed.
	Driver  Cursor
	conn    *Conn
	commits bool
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
		return r.conn.committed()
	}
	return nil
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
