package sqllend

import (
	"bytes"
	"cmp"
	"context"
	"database/sql/driver"
	"fmt"
	"io"
	"reflect"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// rows streams a result. If the connection is needed for another statement
// meanwhile, the rest of the result moves into memory.
type rows struct {
	lease  *Lease
	exec   *execution
	source sqlconn.Rows
	// stopWatching, if not nil, stops the rows from being closed when the context ends.
	stopWatching func() bool

	names, typeNames []string
	scanTypes        []reflect.Type

	buffered [][]driver.Value
	err      error // what follows the buffered rows; nil while the source is open
	// unreported is the statement's failure, until the application has been told of it.
	unreported error
}

func newRows(e *execution, source sqlconn.Rows) *rows {
	r := &rows{lease: e.callback.lease, exec: e, source: source, names: source.Driver.Columns()}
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

// stream leaves the rows open, until they are closed or their context ends.
func (r *rows) stream() {
	r.lease.rows = r
	r.stopWatching = context.AfterFunc(r.exec.ctx, func() {
		r.lease.mu.Lock()
		defer r.lease.mu.Unlock()
		r.endWithContext()
	})
}

// keepFirst ends the statement, so that its outcome is known before its one row is scanned.
func (r *rows) keepFirst() error {
	row := make([]driver.Value, len(r.names))
	if r.read(row) {
		r.buffered = append(r.buffered, row)
		_ = r.closeWith(io.EOF) // kept in r.unreported
	}
	err := r.unreported
	r.unreported = nil
	return err
}

// endWithContext closes rows that are open although their context has ended.
func (r *rows) endWithContext() {
	ended := r.exec.ctx.Err()
	if r.err != nil || ended == nil {
		return
	}
	if r.exec.plan.Commits { // if closing the rows fails, that error is reported instead
		ended = fmt.Errorf("%w: the statement ran, but its rows were cut off: %w", contracts.ErrOutcomeUnknown, ended)
	}
	_ = r.closeWith(ended) // kept in r.err
}

func (r *rows) Columns() []string                       { return r.names }
func (r *rows) ColumnTypeDatabaseTypeName(i int) string { return r.typeNames[i] }
func (r *rows) ColumnTypeScanType(i int) reflect.Type   { return r.scanTypes[i] }

func (r *rows) Next(row []driver.Value) error {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	r.endWithContext()
	switch {
	case len(r.buffered) > 0:
		copy(row, r.buffered[0])
		r.buffered = r.buffered[1:]
		return nil
	case r.err == nil && r.read(row):
		return nil
	}
	r.unreported = nil
	return r.err
}

// read takes a row from the source. At the end of the source, it finishes the execution.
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

// buffer moves the rest of the result into memory.
func (r *rows) buffer() {
	for {
		row := make([]driver.Value, len(r.names))
		if !r.read(row) {
			return
		}
		r.buffered = append(r.buffered, row)
	}
}

// Close returns the statement's failure, unless Next has.
func (r *rows) Close() error {
	r.lease.mu.Lock()
	defer r.lease.mu.Unlock()
	r.buffered = nil
	if r.err == nil {
		_ = r.closeWith(io.EOF) // kept in r.unreported
	}
	return r.unreported
}

// closeWith closes rows that are not read to their end. If the statement succeeds, their reader gets reason.
func (r *rows) closeWith(reason error) error { return r.end(r.source.Close(), reason) }

// end finishes the execution with the source's error, and returns its failure. If there is none, Next returns the error in otherwise.
func (r *rows) end(err, otherwise error) error {
	if r.stopWatching != nil {
		r.stopWatching()
	}
	r.lease.rows = nil
	easilyMissed, err := r.exec.finish(err)
	r.unreported, r.err = err, cmp.Or(err, otherwise)
	if easilyMissed {
		r.exec.callback.failed = append(r.exec.callback.failed, r)
	}
	return err
}
