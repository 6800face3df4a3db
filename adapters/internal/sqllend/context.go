package sqllend

import (
	"cmp"
	"context"
	"database/sql"

	"github.com/repokit/repokit/contracts"
)

// handle is what the application's callback is given.
//
// When a query's context ends, database/sql reports that, even if the statement is stored by then.
// So outside a transaction, handle hides the context from database/sql, and passes it to the driver
// as a value. A prepared statement is database/sql's own type, so its queries stay [Request.Abandonable].
type handle struct {
	contracts.DBTX
	inTransaction bool
}

// queryOptions is what handle tells the driver, under queryOptionsKey.
type queryOptions struct {
	ctx    context.Context
	oneRow bool
}

type queryOptionsKey struct{}

func (h handle) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	return h.DBTX.QueryContext(h.hide(queryOptions{ctx: ctx}), query, args...)
}

func (h handle) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	return h.DBTX.QueryRowContext(h.hide(queryOptions{ctx: ctx, oneRow: true}), query, args...)
}

func (h handle) hide(opts queryOptions) context.Context {
	if h.inTransaction {
		return opts.ctx
	}
	return context.WithValue(context.WithoutCancel(opts.ctx), queryOptionsKey{}, opts)
}

// reveal undoes hide.
func reveal(ctx context.Context) queryOptions {
	if opts, hidden := ctx.Value(queryOptionsKey{}).(queryOptions); hidden {
		return opts
	}
	return queryOptions{ctx: ctx}
}

// firstToEnd returns a context that ends with a statement's or with its callback's, and a function that
// frees it. It has the statement's values, or the callback's if the statement was sent without a context.
func firstToEnd(statement, callback context.Context) (context.Context, func()) {
	if statement == context.Background() {
		return callback, func() {}
	}
	if callback.Done() == nil || callback.Done() == statement.Done() {
		return statement, func() {}
	}
	both, cancel := context.WithCancel(statement)
	stop := context.AfterFunc(callback, cancel)
	return either{both, cancel, statement, callback}, func() {
		stop()
		cancel()
	}
}

// either is a context that ends with the first of two. Its Err reports that at
// once, without waiting for the goroutine of context.AfterFunc, and keeps a deadline apart from a cancel.
type either struct {
	context.Context
	cancel        context.CancelFunc
	first, second context.Context
}

func (e either) Err() error {
	err := cmp.Or(e.first.Err(), e.second.Err())
	if err != nil {
		e.cancel()
	}
	return cmp.Or(err, e.Context.Err())
}
