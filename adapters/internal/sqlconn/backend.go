// Package sqlconn holds the connections of the SQL adapters: a pool, a cache of
// prepared statements, transactions, and the watch that ends a call when its
// context or its lock timeout does.
//
// It talks to drivers directly, because database/sql runs a statement again
// after a lost connection, and because a driver that is given a cancellable
// context starts a goroutine for each statement.
package sqlconn

import (
	"context"
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Driver is a driver's connection.
type Driver interface {
	driver.ConnPrepareContext
	driver.ExecerContext
	driver.QueryerContext
}

// Backend is an adapter's side of one connection.
type Backend interface {
	Driver() Driver
	Classify(err error) Fault
	// Begin starts a transaction, with its limit on lock waits, or the session's if that is zero.
	Begin(c *Conn, req adapters.BeginRequest) error
	// AfterFailure tells what a failed statement has left of the transaction.
	AfterFailure() Remains
	// Close ends the connection. One that is not clean may be in any state.
	Close(clean bool)
}

// Server is a [Backend] at the other end of a network. Waiting, Cancel and
// Sever are called while a statement runs, and return within a second after ctx has ended.
type Server interface {
	Backend
	// Stateless reports that nothing may outlast a transaction, because others
	// use the same session. Every statement then runs in one, unprepared.
	Stateless() bool
	// LimitLockWait sets the server's limit on each wait for a lock, for the
	// open transaction or else for the session.
	LimitLockWait(c *Conn, limit time.Duration) error
	// Suspect reports, without a round trip, that the connection may be dead.
	Suspect(idle time.Duration) bool
	// Ping makes a round trip.
	Ping(c *Conn) error
	// Waiting returns true as soon as it sees the statement wait for a lock. If
	// it presumes, it also does so when the server cannot be asked.
	Waiting(ctx context.Context, presume bool) bool
	// Cancellable reports whether Cancel may be called. If not, the driver stops
	// the statement through its context, at the cost of the connection.
	Cancellable() bool
	// Cancel asks the server to stop the statement, until ctx ends. It returns false
	// if at the deadline of ctx a request may still be on its way, to hit a later statement.
	Cancel(ctx context.Context) bool
	// Sever closes the socket.
	Sever()
	// CommitSQL returns the statements that commit a transaction that may have written.
	CommitSQL() string
	// Unconfirmed reports, once, that a commit may have stopped waiting for its standby.
	Unconfirmed() bool
}

// Perishable is a [Backend] that may fall behind its database while it is idle.
type Perishable interface {
	// Stale reports that a new connection must take this one's place.
	Stale() bool
}

// Remains is the state of a transaction after a failed statement.
type Remains int

const (
	// Usable means that only the statement was undone.
	Usable Remains = iota
	// Aborted means that the transaction takes nothing but a rollback.
	Aborted
	// Gone means that the database rolled the transaction back.
	Gone
)

// Fault is what a driver's error means.
type Fault struct {
	// Kind is the error of package contracts to report, if there is one.
	Kind error
	// Lost means that the connection is unusable.
	Lost bool
	// Unsure means that a commit may have taken effect all the same.
	Unsure bool
	// Interrupted means that the statement was stopped on request.
	Interrupted bool
	// Busy means that a lock was taken and nothing was done; the statement can be tried again.
	Busy bool
	// Moved means that new connections may reach a better server.
	Moved bool
	// ReadOnly means that a write was refused as such.
	ReadOnly bool
}

// ErrChanged is the kind of fault that a statement gets when its table is no
// longer as it was described.
var ErrChanged = fmt.Errorf("%w", contracts.ErrSchema)

// Wrap classifies err as the fault's kind.
func (f Fault) Wrap(err error) error {
	if f.Kind == nil {
		return err
	}
	return fmt.Errorf("%w: %w", f.Kind, err)
}
