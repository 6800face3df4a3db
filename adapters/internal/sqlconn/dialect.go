package sqlconn

import (
	"math"
	"time"

	"github.com/repokit/repokit/adapters"
)

// Dialect is a database's SQL for transactions, and the meaning of its errors, for one connection.
// It sends nothing: a method that takes a batch appends its steps, and returns the result.
type Dialect interface {
	// Begin starts a transaction.
	Begin(batch []Step, opts TxOptions) []Step
	// Commit ends a transaction. The last step is the one that commits.
	Commit(batch []Step, readOnly bool) []Step
	// LimitLockWait limits each wait for a lock, for the open transaction or else for the
	// session. A database that reports [Busy] instead of waiting needs no step.
	LimitLockWait(batch []Step, limit time.Duration, inTransaction bool) []Step
	// CommitDoubt is called once after each commit that has succeeded. It returns
	// the reason why that commit may be lost all the same, or nil.
	CommitDoubt() error
	// Classify tells what an error of the driver's means.
	Classify(err error) Fault
	// AfterFailure tells what a failed statement has left of the transaction.
	AfterFailure() TxStatus
}

// SessionLimiter is a [Dialect] whose limit on a wait for a lock is a setting of the session's. No
// rollback takes it back, and the end of a transaction does not either.
type SessionLimiter interface {
	// LimitUnit is what the database rounds that limit up to. The connection itself ends a wait at a limit in between.
	LimitUnit() time.Duration
}

// TxOptions describe a transaction to a [Dialect]. A LockTimeout of zero keeps the session's limit.
type TxOptions struct {
	adapters.BeginRequest
	// Deferred means that the transaction takes no lock until a statement needs one.
	Deferred bool
	// Eager means that it takes its snapshot at once, and not at its first read.
	Eager bool
}

// TxStatus is the state of a session's transaction.
type TxStatus int

const (
	// TxOpen means that the transaction can go on.
	TxOpen TxStatus = iota
	// TxAborted means that the transaction takes nothing but a rollback.
	TxAborted
	// TxNone means that there is no transaction, perhaps because the database has rolled it back.
	TxNone
)

// Milliseconds returns a lock timeout as databases take it: never zero, which would mean none.
func Milliseconds(timeout time.Duration) int64 {
	return int64(min((timeout-1)/time.Millisecond+1, math.MaxInt32))
}
