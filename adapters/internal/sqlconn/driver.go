package sqlconn

import (
	"context"
	"database/sql/driver"
	"time"
)

// Driver is one connection's way to run statements. It returns errors as they
// come, for the [Dialect] to classify, and never sends a statement twice.
type Driver interface {
	Runner
	// Stale reports that an idle connection has fallen behind its database, and must be replaced.
	Stale() bool
	// Close ends the connection, or gives a borrowed one back. One that is not clean may be in any state.
	Close(clean bool)
}

// Runner is the part of a [Driver] that sends statements.
type Runner interface {
	// Prepare readies a statement without running it. The result is good for one run, before the next Prepare.
	// Only if cache is set may the driver keep the statement prepared in the session.
	Prepare(ctx context.Context, sql string, cache bool) (Prepared, error)
	// Cached returns how many statements the driver keeps prepared.
	Cached() int
	// BatchSize returns how many of the leading steps can share a round trip.
	// Below two, the first step is run by itself, through Prepare.
	BatchSize(steps []Step) int
	// Batch sends steps that BatchSize has accepted, in one round trip, and passes their rows to
	// [Step.Deliver]. No step runs after one has failed. It returns how many are known to have succeeded.
	Batch(ctx context.Context, steps []Step) (done int, err error)
	// CheckNamedValue converts an argument of an application's own SQL, or returns [driver.ErrSkip].
	CheckNamedValue(arg *driver.NamedValue) error
}

// Prepared is a statement that is ready to run.
type Prepared interface {
	// Inputs returns the number of arguments, or -1 if that is not known.
	Inputs() int
	Exec(ctx context.Context, args []driver.NamedValue) (Result, error)
	Query(ctx context.Context, args []driver.NamedValue) (Cursor, error)
}

// Result is what a statement has written.
type Result interface {
	LastInsertId() (int64, error)
	RowsAffected() (int64, error)
}

// Cursor reads the rows of a query. [Rows] exposes it, so that a reader can ask
// by type assertion for what only some drivers offer, such as the types of the columns.
type Cursor interface {
	Columns() []string
	// Next fills in a row, or returns io.EOF. The values are good until the next call.
	Next(row []driver.Value) error
	// Close discards the remaining rows, and returns the statement's error if Next has not.
	Close() error
}

// NetworkDriver is a [Driver] whose database is at the other end of a network, where a
// connection can die unseen and a statement is stopped by a request. AwaitsLock, Cancel and Sever
// are called from another goroutine while a statement runs, and return within a second after ctx has ended.
type NetworkDriver interface {
	Driver
	// Stateless reports that nothing may outlast a transaction, because others use the same
	// session. Every statement then runs in one, unprepared. The answer never changes.
	Stateless() bool
	// Ping makes a round trip on c, unless there is no reason to doubt a connection that has been idle for so long.
	Ping(c *Conn, idle time.Duration) error
	// AwaitsLock returns true as soon as it sees the statement wait for a lock, and false when
	// ctx ends. If presume is set, it also returns true when the server cannot be asked.
	AwaitsLock(ctx context.Context, presume bool) bool
	// Cancellable reports whether Cancel may be called. If not, the driver stops
	// the statement through its context, at the cost of the connection.
	Cancellable() bool
	// Cancel asks the server to stop the statement, until ctx ends. It returns false
	// if at the deadline of ctx a request may still be on its way, to hit a later statement.
	Cancel(ctx context.Context) bool
	// Sever closes the socket.
	Sever()
}
