package pgdialect

import (
	"database/sql"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// DriverErrors tells a driver's errors apart.
type DriverErrors interface {
	// ServerError reads an error, if the server sent it.
	ServerError(err error) (ServerError, bool)
	// RefusedArguments reports whether an error that the server did not send is the
	// driver's refusal of a statement's arguments. Any other means that the connection is lost.
	RefusedArguments(err error) bool
}

// Conn is the [sqlconn.Dialect] of one connection. The connection's session keeps the exported fields up to date.
type Conn struct {
	Errors DriverErrors
	// Identify is set if others use the same session. Each transaction then
	// brings its own settings, and asks by this step which server it has reached.
	Identify *sqlconn.Step
	// WithoutStandby means that no commit waits for a synchronous standby.
	WithoutStandby bool

	warned     bool // a commit has stopped waiting for its standby
	cancelling atomic.Bool
}

// Begin states the isolation level, so that the database's default plays no part.
func (d *Conn) Begin(batch []sqlconn.Step, opts sqlconn.TxOptions) []sqlconn.Step {
	begin := "BEGIN ISOLATION LEVEL READ COMMITTED"
	if opts.Isolation >= sql.LevelSerializable {
		begin = "BEGIN ISOLATION LEVEL SERIALIZABLE"
	} else if opts.Isolation >= sql.LevelRepeatableRead || opts.ReadOnly {
		begin = "BEGIN ISOLATION LEVEL REPEATABLE READ"
	}
	if opts.ReadOnly {
		begin += " READ ONLY"
	}
	batch = append(batch, sqlconn.Command(begin))
	if opts.LockTimeout > 0 {
		batch = d.LimitLockWait(batch, opts.LockTimeout, true)
	}
	if d.Identify != nil {
		batch = append(append(batch, localValueSettings...), *d.Identify)
	}
	return batch
}

// LimitLockWait implements [sqlconn.Dialect].
func (*Conn) LimitLockWait(batch []sqlconn.Step, limit time.Duration, inTransaction bool) []sqlconn.Step {
	if inTransaction {
		return append(batch, sqlconn.Command(setLockTimeout("SET LOCAL", limit)))
	}
	return append(batch, sqlconn.Command(setLockTimeout("SET", limit)))
}

func setLockTimeout(verb string, limit time.Duration) string {
	return fmt.Sprintf("%s lock_timeout = %d", verb, sqlconn.Milliseconds(limit))
}

// Classify implements [sqlconn.Dialect].
func (d *Conn) Classify(err error) sqlconn.Fault {
	if e, ok := d.Errors.ServerError(err); ok {
		return Classify(e)
	}
	switch {
	case errors.Is(err, contracts.ErrNotSupported): // nothing was sent
		return sqlconn.Fault{}
	case d.Errors.RefusedArguments(err):
		return invalid
	}
	return lost
}

// AfterFailure knows that every failure aborts a transaction.
func (*Conn) AfterFailure() sqlconn.TxStatus { return sqlconn.TxAborted }
