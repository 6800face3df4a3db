package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"io"
	"reflect"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// TxRunner runs statements in an application's transaction, through database/sql, which repeats none
// there. It prepares nothing, and hides the end of a context: drivers answer that by ending the transaction.
type TxRunner struct{ Runner }

// DeclTypes finds the list of declared types by which a driver converts the values of some rows, if it has one.
type DeclTypes func(*sql.Rows, []*sql.ColumnType) []string

// NewTxRunner returns the runner of a transaction. declTypes may be nil.
func NewTxRunner(tx *sql.Tx, joins Joining, declTypes DeclTypes) *TxRunner {
	return &TxRunner{Runner{Conn: txConn{tx, declTypes}, Joins: joins}}
}

// Prepare implements [sqlconn.Runner].
func (r *TxRunner) Prepare(ctx context.Context, sql string, _ bool) (sqlconn.Prepared, error) {
	return r.Runner.Prepare(ctx, sql, false)
}

// CheckNamedValue leaves each argument as it is, for database/sql to convert.
func (*TxRunner) CheckNamedValue(*driver.NamedValue) error { return nil }

type txConn struct {
	tx        *sql.Tx
	declTypes DeclTypes
}

// PrepareContext only completes [Conn].
func (txConn) PrepareContext(context.Context, string) (driver.Stmt, error) {
	return nil, contracts.ErrNotSupported
}

func (c txConn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	return c.tx.ExecContext(context.WithoutCancel(ctx), query, arguments(args)...)
}

func (c txConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	rows, err := c.tx.QueryContext(context.WithoutCancel(ctx), query, arguments(args)...) //nolint:rowserrcheck // Next does
	if err != nil {
		return nil, err
	}
	types, err := rows.ColumnTypes()
	if err != nil {
		_ = rows.Close() // they are closed already
		return nil, err
	}
	return &txRows{rows: rows, types: types, places: make([]any, len(types)), declTypes: c.declTypes}, nil
}

func arguments(named []driver.NamedValue) []any {
	args := make([]any, len(named))
	for i, arg := range named {
		if args[i] = arg.Value; arg.Name != "" {
			args[i] = sql.Named(arg.Name, arg.Value)
		}
	}
	return args
}

// txRows turns database/sql's rows back into a driver's.
type txRows struct {
	rows      *sql.Rows
	types     []*sql.ColumnType
	places    []any
	declTypes DeclTypes
}

func (r *txRows) Columns() []string {
	names := make([]string, len(r.types))
	for i, t := range r.types {
		names[i] = t.Name()
	}
	return names
}

func (r *txRows) ColumnTypeDatabaseTypeName(i int) string { return r.types[i].DatabaseTypeName() }
func (r *txRows) ColumnTypeScanType(i int) reflect.Type   { return r.types[i].ScanType() }
func (r *txRows) Close() error                            { return r.rows.Close() }

// DeclTypes returns the list by which the driver converts values, or nil.
func (r *txRows) DeclTypes() []string {
	if r.declTypes == nil {
		return nil
	}
	return r.declTypes(r.rows, r.types)
}

func (r *txRows) Next(row []driver.Value) error {
	if !r.rows.Next() {
		if err := r.rows.Err(); err != nil {
			return err
		}
		return io.EOF
	}
	for i := range r.places {
		r.places[i] = (*any)(&row[i])
	}
	return r.rows.Scan(r.places...)
}
