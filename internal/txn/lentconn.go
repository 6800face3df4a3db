package txn

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"slices"
	"sync"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
)

// lentConn is the connection that an SQL callback gets. It refuses statements
// once the callback or its transaction has ended. A statement that fails makes
// the scope rollback-only.
type lentConn struct {
	db    contracts.DBTX
	scope *Scope // nil outside a transaction

	mu    sync.Mutex
	ended bool
	rows  []*sql.Rows
}

func (c *lentConn) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	if err := c.refusal(); err != nil {
		return nil, err
	}
	result, err := c.db.ExecContext(ctx, query, args...)
	return result, c.watch(err)
}

func (c *lentConn) PrepareContext(ctx context.Context, query string) (*sql.Stmt, error) {
	if err := c.refusal(); err != nil {
		return nil, err
	}
	stmt, err := c.db.PrepareContext(ctx, query)
	return stmt, c.watch(err)
}

func (c *lentConn) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if err := c.refusal(); err != nil {
		return nil, err
	}
	rows, err := c.db.QueryContext(ctx, query, args...)
	if err == nil && c.scope != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.rows = append(c.rows, rows)
	}
	return rows, c.watch(err)
}

func (c *lentConn) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	if err := c.refusal(); err != nil {
		// Only database/sql can make a Row, so a database that cannot be reached makes this one.
		db := sql.OpenDB(refusingConnector{err})
		defer db.Close() //nolint:errcheck // it never has a connection
		return db.QueryRowContext(context.WithoutCancel(ctx), query)
	}
	row := c.db.QueryRowContext(ctx, query, args...)
	_ = c.watch(row.Err()) // the caller gets it from Scan
	return row
}

func (c *lentConn) refusal() error {
	c.mu.Lock()
	ended := c.ended
	c.mu.Unlock()
	switch {
	case ended:
		return errs.Word("sql", "", nil, errs.Invalidf("the connection was lent to a function that has returned"))
	case c.rowsOpen():
		return errs.Word("sql", "", nil, errRowsOpen)
	default:
		return errs.Word("sql", "", nil, c.scope.Err())
	}
}

func (c *lentConn) watch(err error) error {
	if err != nil && c.scope != nil {
		current, _ := c.scope.resolve() // the callback may have nested a transaction
		current.Fail(errs.Word("sql", "", nil, err))
	}
	return err
}

// rowsOpen reports whether the transaction's connection is still delivering rows.
func (c *lentConn) rowsOpen() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rows = slices.DeleteFunc(c.rows, func(rows *sql.Rows) bool {
		_, closed := rows.Columns() // the one way to ask
		_ = c.watch(rows.Err())
		return closed != nil
	})
	return len(c.rows) > 0
}

func (c *lentConn) end() {
	c.rowsOpen() // for their errors
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
}

type refusingConnector struct{ err error }

func (c refusingConnector) Connect(context.Context) (driver.Conn, error) { return nil, c.err }
func (c refusingConnector) Open(string) (driver.Conn, error)             { return nil, c.err }
func (c refusingConnector) Driver() driver.Driver                        { return c }
