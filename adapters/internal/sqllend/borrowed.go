package sqllend

import (
	"context"
	"database/sql"

	"github.com/repokit/repokit/contracts"
)

// borrowed is what the application gets. When a query's context ends, database/sql
// reports that, even if the statement is stored by then. So outside a transaction, a
// query's context passes through it as a value. Only that of a prepared statement cannot.
type borrowed struct {
	contracts.DBTX
	inTransaction bool
}

// caller is that value.
type caller struct {
	ctx    context.Context
	oneRow bool
}

type callerKey struct{}

func (b borrowed) hide(c caller) context.Context {
	if b.inTransaction {
		return c.ctx
	}
	return context.WithValue(context.WithoutCancel(c.ctx), callerKey{}, c)
}

func (b borrowed) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	return b.DBTX.QueryContext(b.hide(caller{ctx: ctx}), query, args...)
}

func (b borrowed) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	return b.DBTX.QueryRowContext(b.hide(caller{ctx: ctx, oneRow: true}), query, args...)
}
