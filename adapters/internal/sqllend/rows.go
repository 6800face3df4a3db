package sqllend

import (
	"bytes"
	"database/sql/driver"
	"io"
	"reflect"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// rows streams a result. If the connection is needed for another statement
// meanwhile, the rest of the result moves into memory.
type rows struct {
	loan   *loan
	source sqlconn.Rows
	finish func(error) error

	names, typeNames []string
	scanTypes        []reflect.Type

	buffered [][]driver.Value
	err      error // what follows the buffered rows; nil while the source is open
}

func newRows(l *loan, source sqlconn.Rows, finish func(error) error) *rows {
	r := &rows{loan: l, source: source, finish: finish, names: source.Driver.Columns()}
	r.typeNames, r.scanTypes = make([]string, len(r.names)), make([]reflect.Type, len(r.names))
	for i := range r.names {
		if typed, ok := source.Driver.(driver.RowsColumnTypeDatabaseTypeName); ok {
			r.typeNames[i] = typed.ColumnTypeDatabaseTypeName(i)
		}
		r.scanTypes[i] = reflect.TypeFor[any]()
		if typed, ok := source.Driver.(driver.RowsColumnTypeScanType); ok {
			r.scanTypes[i] = typed.ColumnTypeScanType(i)
		}
	}
	return r
}

func (r *rows) Columns() []string                       { return r.names }
func (r *rows) ColumnTypeDatabaseTypeName(i int) string { return r.typeNames[i] }
func (r *rows) ColumnTypeScanType(i int) reflect.Type   { return r.scanTypes[i] }

func (r *rows) Next(row []driver.Value) error {
	r.loan.lease.mu.Lock()
	defer r.loan.lease.mu.Unlock()
	switch {
	case len(r.buffered) > 0:
		copy(row, r.buffered[0])
		r.buffered = r.buffered[1:]
		return nil
	case r.err == nil && r.read(row):
		return nil
	}
	return r.err
}

func (r *rows) read(row []driver.Value) bool {
	more, err := r.source.Next(row)
	if !more {
		_ = r.end(err, io.EOF) // kept in r.err
		return false
	}
	for i, value := range row {
		if b, ok := value.([]byte); ok {
			row[i] = bytes.Clone(b) // the driver's buffer does not outlast the next statement
		}
	}
	return true
}

func (r *rows) buffer() {
	for {
		row := make([]driver.Value, len(r.names))
		if !r.read(row) {
			return
		}
		r.buffered = append(r.buffered, row)
	}
}

func (r *rows) Close() error {
	r.loan.lease.mu.Lock()
	defer r.loan.lease.mu.Unlock()
	r.buffered = nil
	if r.err != nil {
		return nil
	}
	return r.end(r.source.Close(), io.EOF)
}

// abandon closes rows that the application has left open.
func (r *rows) abandon() error { return r.end(r.source.Close(), errEnded) }

func (r *rows) end(err, otherwise error) error {
	r.loan.lease.rows = nil
	err = r.finish(err)
	if r.err = err; err == nil {
		r.err = otherwise
	}
	return err
}
