package sqllend

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// driverConn presents a callback to database/sql, as its connector, its driver and its
// connection. However many connections database/sql believes it has, they are all the lease's.
type driverConn struct{ *callback }

func (d driverConn) Connect(context.Context) (driver.Conn, error) { return d, nil }
func (d driverConn) Open(string) (driver.Conn, error)             { return d, nil }
func (d driverConn) Driver() driver.Driver                        { return d }
func (driverConn) Close() error                                   { return nil }
func (driverConn) Begin() (driver.Tx, error)                      { return driverTx{}, nil }

// Lender returns the connection that a driver's connection stands for, if a [Lease] has lent it, or else nil.
func Lender(conn any) *sqlconn.Conn {
	if lent, ok := conn.(driverConn); ok {
		return lent.lease.Conn
	}
	return nil
}

// driverTx stands for the adapter's transaction, which is open already and is the adapter's to end.
type driverTx struct{}

var errLentTx = fmt.Errorf("%w: the transaction is only lent; it goes on until the function of Transact returns", contracts.ErrInvalid)

func (driverTx) Commit() error   { return errLentTx }
func (driverTx) Rollback() error { return errLentTx }

func (d driverConn) CheckNamedValue(arg *driver.NamedValue) error {
	err := d.lease.session.CheckNamedValue(arg)
	if errors.Is(err, driver.ErrSkip) {
		arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	}
	if err != nil && !errors.Is(err, driver.ErrRemoveArgument) {
		return fmt.Errorf("%w: %w", contracts.ErrInvalid, err)
	}
	return err
}

func (d driverConn) ExecContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Result, error) {
	return driverStmt{callback: d.callback, sql: sql, inputs: -1}.ExecContext(ctx, args)
}

func (d driverConn) QueryContext(ctx context.Context, sql string, args []driver.NamedValue) (driver.Rows, error) {
	return driverStmt{callback: d.callback, sql: sql, inputs: -1}.QueryContext(ctx, args)
}

func (d driverConn) Prepare(sql string) (driver.Stmt, error) { return d.PrepareContext(d.ctx, sql) }

func (d driverConn) PrepareContext(ctx context.Context, sql string) (driver.Stmt, error) {
	d.lease.mu.Lock()
	defer d.lease.mu.Unlock()
	inputs, err := d.prepare(ctx, sql)
	if err != nil {
		return nil, err
	}
	return driverStmt{callback: d.callback, sql: sql, inputs: inputs, prepared: true}, nil
}

// driverStmt is SQL that is ready to run.
type driverStmt struct {
	*callback
	sql      string
	inputs   int // -1 if the database's driver counts the arguments as the statement runs
	prepared bool
}

// Close has nothing to do, since a prepared statement belongs to the connection's cache.
func (driverStmt) Close() error { return nil }

// NumInput leaves the counting to bind, whose error is classified.
func (driverStmt) NumInput() int { return -1 }

// Exec and Query only complete driver.Stmt; database/sql calls ExecContext and QueryContext.

func (driverStmt) Exec([]driver.Value) (driver.Result, error) { return nil, contracts.ErrNotSupported }
func (driverStmt) Query([]driver.Value) (driver.Rows, error)  { return nil, contracts.ErrNotSupported }

func (s driverStmt) bind(ctx context.Context, args []driver.NamedValue) (*execution, error) {
	if s.inputs >= 0 && len(args) != s.inputs {
		return nil, fmt.Errorf("%w: the statement takes %d arguments, not %d", contracts.ErrInvalid, s.inputs, len(args))
	}
	e, err := s.newExecution(ctx, s.sql)
	if err != nil {
		return nil, err
	}
	if splitter, ok := s.lease.session.(Splitter); ok && e.IsScript() {
		if e.stop(); len(args) > 0 {
			return nil, fmt.Errorf("%w: only a single statement takes arguments", contracts.ErrInvalid)
		}
		return s.runAllButLast(ctx, splitter, s.sql)
	}
	e.Args, e.prepared = args, s.prepared
	return e, nil
}

func (s driverStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	e, err := s.bind(ctx, args)
	if err != nil {
		return nil, err
	}
	return e.exec()
}

// typeDeclarer is a cursor that converts values by the declared types of their columns, and makes the zero
// time of a text that it cannot read. DeclTypes returns the very list that it goes by.
type typeDeclarer interface{ DeclTypes() []string }

type asStoredKey struct{}

// AsStored returns the context for a query, which is not prepared, whose values the driver is to leave as they are stored.
func AsStored(ctx context.Context) context.Context {
	return context.WithValue(ctx, asStoredKey{}, true)
}

func (s driverStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	s.lease.mu.Lock()
	defer s.lease.mu.Unlock()
	opts := reveal(ctx)
	e, err := s.bind(opts.ctx, args)
	if err != nil {
		return nil, err
	}
	e.WantsRows, e.Abandonable, e.AsStored = true, ctx.Done() != nil, ctx.Value(asStoredKey{}) != nil
	var source sqlconn.Rows
	err = e.send(func(c *sqlconn.Conn, statement sqlconn.Statement) (err error) {
		source, err = c.Open(statement)
		return err
	})
	if err != nil {
		return nil, err
	}
	if converting, ok := source.Driver.(typeDeclarer); ok && e.AsStored {
		clear(converting.DeclTypes())
	}
	if e.plan.Convert != nil {
		source.Driver = e.plan.Convert(source.Driver)
	}
	result := newRows(e, source)
	if opts.oneRow {
		return result, result.keepFirst()
	}
	if e.plan.Buffer {
		result.buffer()
	} else {
		result.stream()
	}
	return result, nil
}
