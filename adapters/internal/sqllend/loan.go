package sqllend

import (
	"context"
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// loan is one call of Lend. Its state is guarded by the lease's mutex.
type loan struct {
	lease       *Lease
	ctx         context.Context
	lockTimeout time.Duration
	ended       bool
	ownTx       bool // the application has begun a transaction by a statement
}

func (l *loan) end() error {
	l.lease.mu.Lock()
	defer l.lease.mu.Unlock()
	l.ended = true
	if open := l.lease.rows; open != nil && open.loan == l {
		return open.abandon()
	}
	return nil
}

// start makes the connection ready for a statement. Unless it fails, finish must
// be called with the statement's error, and returns the error to report.
func (l *loan) start(ctx context.Context, text text, args []driver.NamedValue) (s sqlconn.Statement, finish func(error) error, err error) {
	if l.ended {
		return s, nil, errEnded
	}
	if err := l.lease.clear(); err != nil {
		return s, nil, err
	}
	c := l.lease.Conn
	inTx := c.InTransaction()
	if err := text.check(inTx); err != nil {
		return s, nil, err
	}
	if text.mayLeaveState() {
		c.Retire()
	}
	if text.usesSavepoint() {
		c.AbandonReleased()
	}
	// A stateless session is the caller's alone only for one message or one transaction.
	wrapped := !inTx && !l.ownTx && c.Stateless() && (len(args) > 0 || text.isData())
	guarded := inTx && text.script
	if text.begins() || text.ends() {
		l.ownTx = text.begins()
	}

	ctx, stop := l.bound(ctx)
	c.Watch(ctx, sqlconn.Call{LockTimeout: l.lockTimeout, Locks: text.mayLock()})
	finish = func(err error) error {
		defer stop()
		switch {
		case err == nil && wrapped:
			err = c.Commit()
		case guarded:
			if verifying := c.VerifySavepoint(); err == nil && verifying != nil {
				err = fmt.Errorf("%w: the statements ended the transaction: %w", contracts.ErrInvalid, verifying)
			}
		}
		c.Unwatch()
		if wrapped {
			c.Rollback()
		} else if err != nil {
			c.Abort(err)
		}
		return err
	}
	switch {
	case wrapped:
		err = c.Begin(adapters.BeginRequest{})
	case inTx || !c.Stateless() && !l.ownTx:
		err = c.LimitLockWait()
	}
	if err == nil && !text.isRead() {
		err = c.EnforceReadOnly()
	}
	if err == nil && guarded {
		err = c.Savepoint()
	}
	if err != nil {
		guarded = false
		return s, nil, finish(err)
	}

	s = sqlconn.Statement{SQL: text.sql, Args: args, Long: true, Script: text.script}
	s.Commits = !c.InTransaction() && !l.ownTx && !text.isRead()
	if text.script && !inTx && l.lease.Script != nil {
		s.SQL = l.lease.Script(s.SQL, l.lockTimeout)
	}
	return s, finish, nil
}

// bound returns a context that ends with the statement's, or with the loan's.
func (l *loan) bound(ctx context.Context) (context.Context, func()) {
	if l.ctx.Done() == nil || l.ctx.Done() == ctx.Done() {
		return ctx, func() {}
	}
	if ctx.Done() == nil || l.ctx.Err() != nil {
		return l.ctx, func() {}
	}
	both, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(l.ctx, cancel)
	return both, func() {
		stop()
		cancel()
	}
}
