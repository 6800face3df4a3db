package main

import (
	"context"
	"database/sql"
	"errors"
	"sync"
)

// pool keeps the floor's connections, each with its prepared statements.
// Callers are served in the order of arrival, with the connection last used.
type pool struct {
	db    *sql.DB
	turns chan struct{}
	mu    sync.Mutex
	idle  []*conn
}

type conn struct {
	*sql.Conn
	statements map[string]*sql.Stmt
}

func (p *pool) with(ctx context.Context, use func(*conn) error) error {
	p.turns <- struct{}{}
	defer func() { <-p.turns }()
	c, err := p.take(ctx)
	if err != nil {
		return err
	}
	err = use(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, c)
	return err
}

func (p *pool) take(ctx context.Context) (*conn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		c := p.idle[last]
		p.idle = p.idle[:last]
		return c, nil
	}
	c, err := p.db.Conn(ctx)
	return &conn{c, map[string]*sql.Stmt{}}, err
}

// mysqlBegin cannot be prepared.
const mysqlBegin = "START TRANSACTION"

// transact does without sql.Tx, which starts a goroutine, and one more for each query.
func (p *pool) transact(ctx context.Context, begin string, use func(*conn) error) error {
	return p.with(ctx, func(c *conn) error {
		send := c.exec
		if begin == mysqlBegin {
			send = c.ExecContext
		}
		if _, err := send(ctx, begin); err != nil {
			return err
		}
		if err := use(c); err != nil {
			_, rollbackErr := c.ExecContext(context.WithoutCancel(ctx), "ROLLBACK")
			return errors.Join(err, rollbackErr)
		}
		_, err := c.exec(ctx, "COMMIT")
		return err
	})
}

func (p *pool) Close() (err error) {
	for _, c := range p.idle {
		closeInto(&err, c)
	}
	return errors.Join(err, p.db.Close())
}

func (c *conn) prepared(ctx context.Context, text string) (stmt *sql.Stmt, err error) {
	if stmt = c.statements[text]; stmt == nil {
		stmt, err = c.PrepareContext(ctx, text)
		c.statements[text] = stmt
	}
	return stmt, err
}

func (c *conn) exec(ctx context.Context, text string, args ...any) (sql.Result, error) {
	stmt, err := c.prepared(ctx, text)
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(ctx, args...)
}

func (c *conn) update(ctx context.Context, text string, args []any, accounts ...*Account) error {
	result, err := c.exec(ctx, text, args...)
	return advanceBy(result, err, accounts...)
}

func (c *conn) query(ctx context.Context, expected int, text string, args ...any) ([]*Account, error) {
	stmt, err := c.prepared(ctx, text)
	if err != nil {
		return nil, err
	}
	rows, err := stmt.QueryContext(ctx, args...)
	if err != nil {
		return nil, err
	}
	return scanAccounts(rows, expected)
}
