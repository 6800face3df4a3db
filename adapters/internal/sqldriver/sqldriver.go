// Package sqldriver runs statements on a connection of any database/sql driver.
//
// It owns the connection's prepared statements, and its invariants are that it keeps a
// bounded number of them and sends nothing twice. Closing the connection is up to its owner.
package sqldriver

import (
	"context"
	"database/sql/driver"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

const (
	defaultCapacity = 256
	// maxCachedSQL keeps the statements of huge filters out of the cache.
	maxCachedSQL = 16 << 10
)

// Conn is what a driver's connection must offer.
type Conn interface {
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
}

// Runner implements [sqlconn.Runner]. It must not be copied after its first use.
type Runner struct {
	Conn Conn
	// Joins tells which statements the driver takes in one text.
	Joins Joining
	// Progress may be nil. Without it, there is no telling which part of a joined text has failed.
	Progress Progress
	// Capacity is the most statements that stay prepared. Nil stands for the default.
	Capacity *int
	// TextBudget, if not zero, bounds the length of all prepared statements together, and lets each have a quarter of that.
	TextBudget int

	statements map[string]*prepared
	text       int        // the length of all statements
	direct     unprepared // the latest statement that is not cached
}

// Prepare implements [sqlconn.Runner].
func (r *Runner) Prepare(ctx context.Context, sql string, cache bool) (sqlconn.Prepared, error) {
	capacity := defaultCapacity
	if r.Capacity != nil {
		capacity = *r.Capacity
	}
	if !cache || capacity == 0 || len(sql) > max(maxCachedSQL, r.TextBudget/4) {
		r.direct = unprepared{r.Conn, sql}
		return &r.direct, nil
	}
	if cached, ok := r.statements[sql]; ok {
		return cached, nil
	}
	r.evict(capacity-1, len(sql))
	stmt, err := r.Conn.PrepareContext(ctx, sql)
	if err != nil {
		return nil, err
	}
	usable, ok := stmt.(Stmt)
	if !ok {
		return nil, fmt.Errorf("%w: this statement needs a driver connection of its own", contracts.ErrNotSupported)
	}
	if r.statements == nil {
		r.statements = map[string]*prepared{}
	}
	r.statements[sql], r.text = &prepared{usable}, r.text+len(sql)
	return r.statements[sql], nil
}

// Cached implements [sqlconn.Runner].
func (r *Runner) Cached() int { return len(r.statements) }

// CloseStatements empties the cache. A server needs no such call, since it drops them with the session.
func (r *Runner) CloseStatements() { r.evict(0, 0) }

// evict closes statements at random, until no more than keep are left, and the budget has room for a text.
func (r *Runner) evict(keep, room int) {
	for sql, cached := range r.statements {
		if len(r.statements) <= keep && (r.TextBudget == 0 || r.text+room <= r.TextBudget) {
			return
		}
		delete(r.statements, sql)
		r.text -= len(sql)
		_ = cached.stmt.Close() // the error is that of its last run, or of a lost connection, which shows in the next step
	}
}

// CheckNamedValue implements [sqlconn.Runner].
func (r *Runner) CheckNamedValue(arg *driver.NamedValue) error {
	if checker, ok := r.Conn.(driver.NamedValueChecker); ok {
		return checker.CheckNamedValue(arg)
	}
	return driver.ErrSkip
}

// Stmt is what a driver's prepared statement must offer.
type Stmt interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

type prepared struct{ stmt Stmt }

func (p *prepared) Inputs() int { return p.stmt.NumInput() }

func (p *prepared) Exec(ctx context.Context, args []driver.NamedValue) (sqlconn.Result, error) {
	return p.stmt.ExecContext(ctx, args)
}

func (p *prepared) Query(ctx context.Context, args []driver.NamedValue) (sqlconn.Cursor, error) {
	return p.stmt.QueryContext(ctx, args)
}

type unprepared struct {
	conn Conn
	sql  string
}

func (*unprepared) Inputs() int { return -1 }

func (u *unprepared) Exec(ctx context.Context, args []driver.NamedValue) (sqlconn.Result, error) {
	return u.conn.ExecContext(ctx, u.take(), args)
}

func (u *unprepared) Query(ctx context.Context, args []driver.NamedValue) (sqlconn.Cursor, error) {
	return u.conn.QueryContext(ctx, u.take(), args)
}

// take lets go of the text, which may be large.
func (u *unprepared) take() (sql string) {
	sql, u.sql = u.sql, ""
	return sql
}
