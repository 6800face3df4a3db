// Package sqllend lends a connection to an application's own SQL.
//
// The application gets a [sql.DB] of its own, whose driver is this package, so
// that every statement, row and error passes through here. Three rules hold for any statement:
//
//   - Its error is true: nil means stored, ErrOutcomeUnknown that it may be, and any other that it is not.
//   - What it does to the session ends with the lease.
//   - It cannot end a transaction that the adapter began.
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

// Lease is a connection that an adapter and an application's SQL take turns on.
type Lease struct {
	// Conn is set once, before the first use.
	Conn *sqlconn.Conn
	// Script, if not nil, rewrites several statements in one string so that the
	// database waits for locks by itself, since they cannot be tried again.
	Script func(sql string, lockTimeout time.Duration) string
	// Redefined is called at the end, if the application may have created a trigger or a rule.
	Redefined func()

	mu    sync.Mutex
	rows  *rows // those that are still being read from the connection
	ended bool
	// addedAction means that Redefined is due.
	addedAction bool
	// session is nil until the application sends a statement.
	session *session
}

// Do runs the adapter's own work as one call.
func (l *Lease) Do(ctx context.Context, call sqlconn.Call, work func(*sqlconn.Conn) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.clear(); err != nil {
		return err
	}
	return l.Conn.Do(ctx, call, work)
}

// clear frees the connection for another statement.
func (l *Lease) clear() error {
	if l.ended {
		return errEnded
	}
	if l.rows != nil {
		l.rows.buffer()
	}
	return nil
}

// End stops any statement that is running, and releases the connection. It may be called again.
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
		_ = l.rows.abandon(errEnded) // their reader gets the error
	}
	l.ended = true
	if l.session != nil {
		l.session.end()
	}
	if l.addedAction {
		l.Redefined()
	}
	l.Conn.Release()
}

// Lend calls req.Use, and closes what it leaves open.
func (l *Lease) Lend(ctx context.Context, req adapters.SQLRequest) (err error) {
	l.mu.Lock()
	inTransaction := !l.ended && l.Conn.InTransaction()
	l.mu.Unlock()
	lent := &loan{lease: l, ctx: ctx, lockTimeout: req.LockTimeout}
	db := sql.OpenDB(lent)
	defer func() {
		if closing := lent.end(); err == nil {
			err = closing
		}
		_ = db.Close() // closes nothing real
	}()
	return req.Use(borrowed{DBTX: db, inTransaction: inTransaction})
}
