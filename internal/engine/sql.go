package engine

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"slices"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// SQL lends fn the transaction's connection, or a pooled one. An error from fn is returned as it is.
func (e *Engine) SQL(ctx context.Context, fn func(contracts.DBTX) error) error {
	c := e.newCall("sql", "")
	c.Attempts = 1
	var fnErr error
	err := c.lendSQL(ctx, fn != nil, func(db contracts.DBTX) { fnErr = fn(db) })
	if fnErr != nil {
		return c.finish(ctx, fnErr)
	}
	return c.finish(ctx, c.word(nil, err))
}

func (c *call) lendSQL(ctx context.Context, valid bool, fn func(contracts.DBTX)) error {
	e, scope := c.engine, c.engine.scopeOf(ctx)
	if scope != nil {
		var release func()
		var err error
		if scope, release, err = scope.takeTurn(ctx); err != nil {
			return err
		}
		defer release()
		c.Decision, c.lockTimeout = scope.policy.decision, scope.policy.lockTimeout
	}
	switch err := e.admit(ctx); {
	case err != nil:
		return err
	case !valid:
		return invalidf("the function is nil")
	case !e.report.RawSQL:
		return e.lacks("raw SQL", capabilities.RawSQL)
	}

	lend := func(session adapters.Session) error {
		lender, ok := session.(adapters.SQLLender)
		if !ok {
			return e.lacks("raw SQL in a transaction", capabilities.RawSQL)
		}
		return lender.SQL(ctx, adapters.SQLRequest{LockTimeout: c.lockTimeout, Use: func(db contracts.DBTX) error {
			conn := &lentConn{db: db, scope: scope}
			defer conn.end()
			if scope != nil {
				defer scope.lend(loan{to: scope, rowsOpen: conn.rowsOpen})()
			}
			fn(conn)
			return nil
		}})
	}
	if scope == nil {
		return lend(e.adapter) // not through the gate: Close does not wait for application code
	}
	if err := c.use(ctx, scope.tx, true, lend); err != nil {
		return scope.failWrite(c.word(nil, err))
	}
	return nil
}

// lentConn is the connection that an SQL callback gets. It refuses statements
// once the callback or its transaction has ended. A statement that fails dooms
// the transaction on every adapter, because on PostgreSQL it does.
type lentConn struct {
	db    contracts.DBTX
	scope *scope // nil outside a transaction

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
		return Word("sql", "", nil, invalidf("the connection was lent to a function that has returned"))
	case c.rowsOpen():
		return Word("sql", "", nil, errRowsOpen)
	default:
		return Word("sql", "", nil, c.scope.failure())
	}
}

func (c *lentConn) watch(err error) error {
	if err != nil && c.scope != nil {
		current, _ := c.scope.resolve() // the callback may have nested a transaction
		current.doom(Word("sql", "", nil, err))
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
