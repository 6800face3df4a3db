package mydialect

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// ErrRoundedFloat is the refusal of a result that is exact only from a prepared statement.
var ErrRoundedFloat = fmt.Errorf("%w: the server can prepare no more statements, and would round a FLOAT without one; raise max_prepared_stmt_count", contracts.ErrUnavailable)

// ErrWoken stands for the error that a server does not send when a SLEEP is killed.
var ErrWoken = errors.New("the sleep was interrupted")

// PrepareError is a failure to prepare a statement that was to run next, and so has not.
type PrepareError struct{ Err error }

func (e PrepareError) Error() string { return e.Err.Error() }
func (e PrepareError) Unwrap() error { return e.Err }

// DriverErrors tells a driver's errors apart.
type DriverErrors interface {
	// ServerError reads an error, if the server sent it.
	ServerError(err error) (ServerError, bool)
	// Survived reports whether the connection is still in step with the server, after an error that the server did not send.
	Survived(err error) bool
}

// Conn is the [sqlconn.Dialect] of one connection. The connection's session fills in the exported fields.
type Conn struct {
	Errors DriverErrors
	// TimeoutRollsBack is innodb_rollback_on_timeout: a wait that runs out ends the whole transaction.
	TimeoutRollsBack bool
	// MayHideTables means that an application's SQL may have made temporary tables in the session.
	MayHideTables bool
	// LimitLater, if not nil, is told each limit on waits. It reports whether the session will set that itself.
	LimitLater func(seconds int64) bool

	rounded      atomic.Bool      // see RoundsLimit
	serializable atomic.Bool      // see ReadsMayLock
	left         sqlconn.TxStatus // by the error that was last classified
}

var (
	_ sqlconn.Dialect        = (*Conn)(nil)
	_ sqlconn.SessionLimiter = (*Conn)(nil)
)

// Commit implements [sqlconn.Dialect].
func (*Conn) Commit(batch []sqlconn.Step, _ bool) []sqlconn.Step {
	return append(batch, sqlconn.Command("COMMIT"))
}

// CommitDoubt implements [sqlconn.Dialect].
func (*Conn) CommitDoubt() error { return nil }

// LimitUnit implements [sqlconn.SessionLimiter].
func (*Conn) LimitUnit() time.Duration { return time.Second }

// LockWaitSettings name the limits on a wait for a row and for a table.
var LockWaitSettings = [...]string{"innodb_lock_wait_timeout", "lock_wait_timeout"}

// LimitLockWait implements [sqlconn.Dialect]. The limit is always the session's.
func (d *Conn) LimitLockWait(batch []sqlconn.Step, limit time.Duration, _ bool) []sqlconn.Step {
	d.rounded.Store(limit%time.Second != 0)
	seconds := (sqlconn.Milliseconds(limit) + 999) / 1000
	if d.LimitLater != nil && d.LimitLater(seconds) {
		return batch
	}
	return append(batch, sqlconn.Command(fmt.Sprintf("SET SESSION %s = %d, %s = %[2]d", LockWaitSettings[0], seconds, LockWaitSettings[1])))
}

// RoundsLimit reports whether the server would let a wait outlast the lock timeout. Any goroutine may call it.
func (d *Conn) RoundsLimit() bool { return d.rounded.Load() }

// Classify implements [sqlconn.Dialect].
func (d *Conn) Classify(err error) sqlconn.Fault {
	m := lost
	switch e, sent := d.Errors.ServerError(err); {
	case sent:
		if m = e.meaning(); e.Number == lockWaitTimeout && d.TimeoutRollsBack {
			m.left = sqlconn.TxAborted
		}
	case errors.Is(err, contracts.ErrNotSupported), errors.Is(err, contracts.ErrInvalid), errors.Is(err, ErrRoundedFloat): // the session's own refusals
		m = meaning{}
	case errors.Is(err, ErrWoken):
		m = interrupted
	case d.Errors.Survived(err):
		m = invalid
	}
	if _, unsent := errors.AsType[PrepareError](err); unsent && m.Cause == sqlconn.Disconnected {
		m = dismissed
	}
	d.left = m.left
	return m.Fault
}

// AfterFailure never says that the transaction is gone, since one code can stand for both cases: a deadlock over
// rows ends it, and one over names does not. An aborted transaction is sent a rollback, which is right in either.
func (d *Conn) AfterFailure() sqlconn.TxStatus { return d.left }
