package sqllend

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// A loan is its own connector, driver and connection. However many connections
// database/sql believes it has, they are all this one.

func (l *loan) Connect(context.Context) (driver.Conn, error) { return link{loan: l}, nil }
func (l *loan) Open(string) (driver.Conn, error)             { return link{loan: l}, nil }
func (l *loan) Driver() driver.Driver                        { return l }

type link struct {
	*loan
	prepared bool // it runs a statement that the application has prepared
}

func (link) Close() error              { return nil }
func (link) Begin() (driver.Tx, error) { return nil, contracts.ErrNotSupported }

func (l link) CheckNamedValue(arg *driver.NamedValue) error {
	err := l.lease.Conn.Backend().CheckNamedValue(arg)
	if errors.Is(err, driver.ErrSkip) {
		arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	}
	if err != nil && !errors.Is(err, driver.ErrRemoveArgument) {
		return fmt.Errorf("%w: %w", contracts.ErrInvalid, err)
	}
	return err
}

func (l link) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (result driver.Result, err error) {
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	r, err := l.begin(ctx, sql)
	if err != nil {
		return nil, err
	}
	r.args, r.prepared = args, l.prepared
	err = r.send(func(s sqlconn.Statement) (err error) {
		result, err = r.conn.Result(s)
		return err
	})
	if err != nil {
		return nil, err
	}
	return result, r.finish(nil)
}

func (l link) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	from, hidden := ctx.Value(callerKey{}).(caller)
	if !hidden {
		from.ctx = ctx
	}
	r, err := l.begin(from.ctx, sql)
	if err != nil {
		return nil, err
	}
	r.args, r.prepared, r.query, r.exposed = args, l.prepared, true, ctx.Done() != nil
	var source sqlconn.Rows
	err = r.send(func(s sqlconn.Statement) (err error) {
		source, err = r.conn.Open(s)
		return err
	})
	if err != nil {
		return nil, err
	}
	result := newRows(r, source)
	if from.oneRow {
		return result, result.keepFirst()
	}
	result.stream()
	return result, nil
}

func (l link) Prepare(sql string) (driver.Stmt, error) { return l.PrepareContext(l.ctx, sql) }

// PrepareContext prepares into the connection's cache, so there is nothing to close.
func (l link) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	r, err := l.begin(ctx, sql)
	if err != nil {
		return nil, err
	}
	defer r.stop()
	c, s := r.conn, statement{link: link{loan: l.loan, prepared: true}, sql: sql, inputs: -1}
	if r.text.isData() && !c.Stateless() && !r.unprepared {
		err = c.Do(r.ctx, sqlconn.Call{LockTimeout: l.lockTimeout}, func(c *sqlconn.Conn) error {
			if !r.ownTx {
				if err := c.LimitLockWait(); err != nil {
					return err
				}
			}
			s.inputs, err = c.Prepare(sqlconn.Statement{SQL: r.text.sql})
			return err
		})
	}
	if err != nil {
		c.Abort(err)
		r.failed = true
		return nil, err
	}
	return s, nil
}

type statement struct {
	link   link
	sql    string
	inputs int // -1 if the driver counts them as the statement runs
}

func (statement) Close() error { return nil }

// NumInput leaves the counting to check, whose error is classified.
func (statement) NumInput() int { return -1 }

func (s statement) check(args []driver.NamedValue) error {
	if s.inputs >= 0 && len(args) != s.inputs {
		return fmt.Errorf("%w: the statement takes %d arguments, not %d", contracts.ErrInvalid, s.inputs, len(args))
	}
	return nil
}

// Exec and Query complete driver.Stmt; database/sql calls their twins below.

func (statement) Exec([]driver.Value) (driver.Result, error) { return nil, contracts.ErrNotSupported }
func (statement) Query([]driver.Value) (driver.Rows, error)  { return nil, contracts.ErrNotSupported }

func (s statement) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	if err := s.check(args); err != nil {
		return nil, err
	}
	return s.link.ExecContext(ctx, s.sql, args)
}

func (s statement) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	if err := s.check(args); err != nil {
		return nil, err
	}
	return s.link.QueryContext(ctx, s.sql, args)
}
