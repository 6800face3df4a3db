package sqllend

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// callback is one call of [Lease.Lend].
type callback struct {
	lease       *Lease
	ctx         context.Context
	lockTimeout time.Duration
	ended       bool
	// failed are the results whose statement failed in a way that the application can easily miss.
	failed []*rows
}

// end closes the callback's rows, and returns a failure that the application has missed.
func (cb *callback) end() error {
	cb.lease.mu.Lock()
	defer cb.lease.mu.Unlock()
	cb.ended = true
	if open := cb.lease.rows; open != nil && open.exec.callback == cb {
		if err := open.closeWith(errEnded); err != nil {
			return err
		}
	}
	for _, r := range cb.failed {
		if r.unreported != nil {
			return r.unreported
		}
	}
	return nil
}

// newExecution frees the connection, and parses and checks the SQL. Unless
// it fails, the caller must send the execution or call its stop function.
func (cb *callback) newExecution(ctx context.Context, sql string) (*execution, error) {
	l := cb.lease
	if cb.ended {
		return nil, errEnded
	}
	if err := l.freeConn(); err != nil {
		return nil, err
	}
	if strings.Contains(sql, "\x00") {
		return nil, fmt.Errorf("%w: the SQL holds a NUL, where the database would stop reading it", contracts.ErrInvalid)
	}
	e := &execution{callback: cb, Request: Request{LockTimeout: cb.lockTimeout}}
	e.ctx, e.stop = firstToEnd(ctx, cb.ctx)
	err := l.Conn.Do(e.ctx, sqlconn.Call{LockTimeout: cb.lockTimeout}, func(c *sqlconn.Conn) (err error) {
		if e.Text, err = l.session.Parse(sql); err != nil || !c.InTransaction() {
			return err
		}
		return refuseControl(e.Text)
	})
	if err != nil {
		e.stop()
		return nil, err
	}
	return e, nil
}

// refuseControl keeps a text from beginning or ending a transaction inside the adapter's.
func refuseControl(t Text) error {
	for _, s := range t.Statements {
		if s.Has(Controls) {
			return fmt.Errorf("%w: %s inside Transact, which begins and ends the transaction itself",
				contracts.ErrInvalid, strings.ToUpper(s.Verb()))
		}
	}
	return nil
}

// prepare checks SQL, and returns its number of arguments, or -1 if that is not known.
func (cb *callback) prepare(ctx context.Context, sql string) (inputs int, err error) {
	e, err := cb.newExecution(ctx, sql)
	if err != nil {
		return 0, err
	}
	defer e.stop()
	l := cb.lease
	if !e.Is(Data) || !l.cacheFits() {
		return -1, nil
	}
	err = l.Conn.Do(e.ctx, sqlconn.Call{LockTimeout: cb.lockTimeout}, func(*sqlconn.Conn) (err error) {
		inputs, err = l.session.Prepare(e.SQL)
		return err
	})
	if err != nil {
		l.Conn.Abort(err)
	}
	return inputs, err
}
