// Package report runs an application's own query, and returns its rows as Go values.
//
//   - The row type, the SQL and its arguments are checked before anything runs.
//   - It is raw SQL in all other respects, and joins the context's transaction as that does.
//   - Each column goes to exactly one field, or the call fails. A field holds what it would in an entity.
package report

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"reflect"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/txn"
)

const op = "select"

// selector is an adapter that knows its database's placeholders, and the forms in which its driver gives values. None of its methods does I/O.
type selector interface {
	// BindQuery returns the way to run a fragment, which is a whole statement, on a connection that the adapter has lent.
	BindQuery(*adapters.Fragment) (func(context.Context, contracts.DBTX) (*sql.Rows, error), error)
	// FindColumn returns the place among some fields' names of the one that a result's column is for, or -1.
	FindColumn(column string, names []string) (int, error)
	// ReadResult converts a value that is not NULL for a field. typeName is what the driver calls the type of its column.
	ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error)
}

// Select runs a query. For each of its rows it fills the zero value of the row type that next returns.
func Select(ctx context.Context, r txn.Runner, rowType reflect.Type, query string, args []any, next func() reflect.Value) error {
	adapter, ok := r.Backend.Adapter.(selector)
	if !ok {
		return errs.Word(op, "", nil, errs.Lacks(r.Backend.Report, "Select", capabilities.RawSQL))
	}
	row, err := mapping.CompileRow(rowType)
	if err != nil {
		return errs.Word(op, "", nil, err)
	}
	fragment, err := filter.NewFragment(query, args, row.Argument)
	if err != nil {
		return errs.Word(op, "", nil, err)
	}
	run, err := adapter.BindQuery(fragment)
	if err != nil {
		return errs.Word(op, "", nil, err)
	}
	return r.SQL(ctx, op, func(db contracts.DBTX) error {
		rows, err := run(ctx, db)
		if err == nil {
			defer rows.Close()
			err = (&scanner{adapter: adapter, row: row, rowType: rowType}).scanAll(rows, next)
		}
		return errs.Word(op, "", nil, err)
	})
}
