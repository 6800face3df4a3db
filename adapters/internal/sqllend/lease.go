// Package sqllend runs an application's own SQL on an adapter's connection.
//
// The application gets a [sql.DB] whose driver is this package, so every
// statement, row and error passes through here. Three rules hold for any statement:
//
//   - Its error is true: nil means stored, ErrOutcomeUnknown that it may be, and any other that it is not.
//   - What it does to the session ends with the [Lease].
//   - It cannot end a transaction that the adapter began.
//
// What these rules take on a given database is up to that database's [Session].
//
// A lease has callbacks, and a callback has executions, one for each Exec or Query.
// The lease's mutex guards them all. At most one execution uses the connection at a time.
package sqllend

import (
	"context"
	"database/sql"
	"fmt"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

var errEnded = fmt.Errorf("%w: the connection was used after its transaction or its SQL callback had ended", contracts.ErrInvalid)

// Lease is a connection that an adapter and an application's SQL take turns on, for one
// transaction or else for one callback. Its exported fields are set before the first use.
type Lease struct {
	Conn *sqlconn.Conn
	// NewSession is called before the first callback.
	NewSession func(*sqlconn.Conn) Session
	// TriggerAdded is called by End, if the application sent a statement with the trait [AddsTrigger].
	TriggerAdded func()

	mu      sync.Mutex
	session Session // set once, by the first Lend
	rows    *rows   // the result that is still being read from the connection, if any
	sent    Traits  // of all the application's statements so far
	renamed bool    // a [Plan] has had Renames
	doubt   error   // see Doubt
	ended   bool
}

// Do runs the adapter's own work as one call.
func (l *Lease) Do(ctx context.Context, call sqlconn.Call, work func(*sqlconn.Conn) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.freeConn(); err != nil {
		return err
	}
	l.Conn.Watch(ctx, call)
	defer l.Conn.Unwatch()
	return work(l.Conn)
}

// HasSent reports whether any of the application's statements has had a trait.
func (l *Lease) HasSent(trait Traits) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sent&trait != 0
}

// Doubt returns the error of a statement that may have committed the adapter's transaction, which no rollback then undoes, or nil.
func (l *Lease) Doubt() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.doubt
}

// freeConn readies the connection for another statement, by moving an unread result into memory.
func (l *Lease) freeConn() error {
	if l.ended {
		return errEnded
	}
	if l.rows != nil {
		l.rows.buffer()
	}
	return nil
}

// cacheFits reports whether the connection's prepared statements still mean what the application's SQL would.
func (l *Lease) cacheFits() bool { return l.sent&Retires == 0 && !l.renamed }

// Lend calls req.Use, and closes the rows that it leaves open.
func (l *Lease) Lend(ctx context.Context, req adapters.SQLRequest) error {
	return l.lend(ctx, req.LockTimeout, func(db *sql.DB, inTransaction bool) error {
		return req.Use(handle{DBTX: db, inTransaction: inTransaction})
	})
}

// LendTx calls use with a [sql.Tx] that stands for the connection's open transaction, until use returns.
// Its error is the failure, if any, that has left the transaction fit only for a rollback.
func (l *Lease) LendTx(ctx context.Context, lockTimeout time.Duration, use func(*sql.Tx)) error {
	err := l.lend(ctx, lockTimeout, func(db *sql.DB, _ bool) error {
		tx, err := db.BeginTx(context.WithoutCancel(ctx), nil) // its statements end with ctx, and say so
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // it is refused, and closes the Tx and its rows all the same
		use(tx)
		return nil
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && !l.ended {
		err = l.Conn.Failure()
	}
	return err
}

// lend runs one callback.
func (l *Lease) lend(ctx context.Context, lockTimeout time.Duration, use func(db *sql.DB, inTransaction bool) error) (err error) {
	inTransaction, err := l.openSession()
	if err != nil {
		return err
	}
	cb := &callback{lease: l, ctx: ctx, lockTimeout: lockTimeout}
	db := sql.OpenDB(driverConn{cb})
	defer func() {
		if missed := cb.end(); err == nil {
			err = missed
		}
		_ = db.Close() // closes nothing real
	}()
	return use(db, inTransaction)
}

func (l *Lease) openSession() (inTransaction bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ended {
		return false, errEnded
	}
	if l.session == nil {
		l.session = l.NewSession(l.Conn)
	}
	return l.Conn.InTransaction(), nil
}

// End stops any statement that is running, rolls back what is open, and releases the connection. It may be called again.
func (l *Lease) End() {
	if !l.mu.TryLock() {
		l.Conn.Interrupt(errEnded)
		l.mu.Lock()
	}
	defer l.mu.Unlock()
	if l.ended {
		return
	}
	if l.rows != nil {
		l.Conn.Interrupt(errEnded)
		_ = l.rows.closeWith(errEnded) // their reader gets the error
	}
	l.ended = true
	if l.session != nil {
		l.Conn.Rollback()
		l.session.Close()
	}
	if l.sent&AddsTrigger != 0 {
		l.TriggerAdded()
	}
	l.Conn.Release()
}
