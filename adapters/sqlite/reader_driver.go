//go:build cgo

package sqlite

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"io"

	"github.com/mattn/go-sqlite3"
)

// readerDriver is a connection whose queries a [reader] checks.
type readerDriver struct {
	*sqlite3.SQLiteConn
	reader *reader
}

func (d readerDriver) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	return d.reader.start(d.SQLiteConn.QueryContext(ctx, sql, args))
}

func (d readerDriver) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	prepared, err := d.SQLiteConn.PrepareContext(ctx, sql)
	if s, ok := prepared.(*sqlite3.SQLiteStmt); ok && err == nil {
		return readerStatement{s, d.reader}, nil
	}
	return prepared, err
}

type readerStatement struct {
	*sqlite3.SQLiteStmt
	reader *reader
}

func (s readerStatement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.reader.start(s.SQLiteStmt.QueryContext(ctx, args))
}

// start reads the first row at once. That is when a reader may find the owner
// writing or recovering, and only a query that has not returned is tried again.
func (r *reader) start(opened driver.Rows, err error) (driver.Rows, error) {
	source, ok := opened.(*sqlite3.SQLiteRows)
	if err != nil || !ok {
		return opened, err
	}
	rows := &readerRows{SQLiteRows: source, reader: r, first: make([]driver.Value, len(source.Columns()))}
	err = source.Next(rows.first)
	if rows.empty = errors.Is(err, io.EOF); err != nil && !rows.empty {
		_ = source.Close() // it would repeat the error
		return nil, cmp.Or(r.check(), err)
	}
	return rows, nil
}

type readerRows struct {
	*sqlite3.SQLiteRows
	reader *reader
	first  []driver.Value // nil once it has been handed out
	empty  bool
}

func (r *readerRows) Next(row []driver.Value) error {
	switch {
	case r.empty:
		return io.EOF
	case r.first != nil:
		copy(row, r.first)
		r.first = nil
		return nil
	}
	if err := r.SQLiteRows.Next(row); err != nil {
		return cmp.Or(r.reader.check(), err)
	}
	return nil
}

func (r *readerRows) Close() error {
	err := r.SQLiteRows.Close()
	return cmp.Or(r.reader.check(), err)
}
