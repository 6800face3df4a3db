package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// ErrLost is part of every error that comes of a lost connection.
var ErrLost = errors.New("the connection was lost")

var errUnconfirmed = fmt.Errorf("%w: the commit stopped waiting for the synchronous standby", contracts.ErrOutcomeUnknown)

// Lost marks an error as [ErrLost]. It hides [driver.ErrBadConn], on which
// database/sql would run the statement again.
func Lost(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		return ErrLost
	}
	return fmt.Errorf("%w: %w", ErrLost, err)
}

// Conn is one connection. It serves one call at a time, between Watch and
// Unwatch, and every error that it returns is classified.
type Conn struct {
	pool    *Pool
	backend Backend
	server  Server                  // nil for a database in this process
	slot    *puddle.Resource[*slot] // nil if the connection is borrowed

	statements map[string]statement
	args       []driver.NamedValue
	row        []driver.Value
	record     adapters.Record

	watch watch
	tx    transaction

	sessionLimit time.Duration // the lock timeout that the server has for this session
	waited       time.Duration // how much of the lock timeout this call has used

	reused    bool // it was idle before this use
	untouched bool // in this use, nothing has been answered and no commit sent
	reading   bool // rows are open
	retired   bool // it works, but is closed after this use
	broken    bool
}

func newConn(pool *Pool, backend Backend) *Conn {
	c := &Conn{pool: pool, backend: backend, statements: map[string]statement{}}
	c.server, _ = backend.(Server)
	c.watch.renewDriverContext()
	return c
}

// Remote reports whether the database is a server. Others write there at the
// same time, and a failed statement aborts its transaction.
func (c *Conn) Remote() bool { return c.server != nil }

// Stateless reports whether every statement must run in a transaction.
func (c *Conn) Stateless() bool { return c.server != nil && c.server.Stateless() }

// Backend returns the adapter's side of the connection.
func (c *Conn) Backend() Backend { return c.backend }

// Retire has the connection closed after this use, with any state it has gathered.
func (c *Conn) Retire() { c.retired = true }

// Misplaced gives up a connection whose first statement has found it on the
// wrong server, and returns the error to report. Its work starts over on another.
func (c *Conn) Misplaced(why error) error {
	c.broken, c.untouched = true, true
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, why)
}

func (c *Conn) clean() bool { return !c.broken && !c.retired && !c.reading }

// Confirm makes sure that a connection has not died unseen, so that a commit
// sent on it next is not needlessly in doubt.
func (c *Conn) Confirm() error {
	if c.server == nil {
		return nil
	}
	var idle time.Duration
	if c.reused && c.untouched {
		idle = c.pool.idleTime(c)
	}
	if !c.server.Suspect(idle) {
		return nil
	}
	return c.server.Ping(c)
}

// start runs the first work of a connection, and releases it after a failure or a panic.
func (c *Conn) start(ctx context.Context, call Call, work func(*Conn) error) (again bool, err error) {
	failed := true
	defer func() {
		if failed {
			c.Release()
		}
	}()
	c.untouched = true
	err = c.Do(ctx, call, work)
	failed = err != nil
	return c.broken && c.untouched && c.reused && !errors.Is(err, contracts.ErrNotSupported), err
}

// Release rolls back what is open, and gives the connection back to its pool.
func (c *Conn) Release() {
	c.Rollback()
	c.forgetCall()
	c.pool.put(c)
}

// forgetCall drops what an idle connection should not keep alive.
func (c *Conn) forgetCall() {
	if cap(c.args) > maxKeptArgs {
		c.args = nil
	}
	clear(c.args[:cap(c.args)])
	clear(c.row[:cap(c.row)])
	clear(c.record[:cap(c.record)])
	c.reused = true
}

func (c *Conn) close() {
	if c.server == nil { // a server drops them with the session
		for _, s := range c.statements {
			_ = s.Close() // the error is that of the statement's last run
		}
	}
	c.watch.close()
	c.backend.Close(c.clean())
}

// refusal returns the reason why no statement may be sent, if there is one.
func (c *Conn) refusal() error {
	switch {
	case c.watch.ctx.Err() != nil:
		return c.watch.ctx.Err()
	case c.watch.reason() != nil:
		return c.watch.reason()
	case c.pool.closed.Err() != nil:
		return contracts.ErrClosed
	case c.tx.failure != nil:
		return fmt.Errorf("the transaction has failed: %w", c.tx.failure)
	case c.broken, c.reading:
		return fmt.Errorf("%w: %w", contracts.ErrUnavailable, ErrLost)
	}
	return nil
}

// pause waits a moment for a lock that the database does not wait for itself.
// The moment stays short, or a newcomer would overtake those who have waited long.
func (c *Conn) pause() bool {
	if c.waited >= c.watch.lockTimeout {
		return false
	}
	start := time.Now()
	time.Sleep(200*time.Microsecond + rand.N(time.Millisecond))
	c.waited += time.Since(start)
	return true
}

// Fail classifies the error of a read that was sent to the driver directly.
func (c *Conn) Fail(err error) error { return c.fail(err, false) }

// fail classifies a driver's error, and records what it did to the connection.
func (c *Conn) fail(err error, commitSent bool) error {
	fault, reason := c.backend.Classify(err), c.watch.reason()
	if fault.ReadOnly && c.tx.readOnly { // the transaction is, whatever the database may be
		fault = Fault{Kind: contracts.ErrInvalid}
	}
	if fault.Lost {
		err = Lost(err)
	}
	if fault.Lost && reason == nil || fault.Moved {
		c.pool.Renew()
	}
	c.broken = c.broken || fault.Lost
	// After a change, a cached statement may fail for good.
	c.retired = c.retired || fault.Moved || errors.Is(fault.Kind, ErrChanged)
	c.untouched = c.untouched && reason == nil
	switch {
	case commitSent && (fault.Lost || fault.Unsure):
		err = fmt.Errorf("%w: %w", contracts.ErrOutcomeUnknown, err)
		if ended := c.watch.ctx.Err(); ended != nil {
			err = fmt.Errorf("%w, after %w", err, ended)
		}
	case reason != nil && (fault.Lost || errors.Is(err, context.Canceled)):
		err = reason
	case reason != nil && fault.Interrupted:
		err = fmt.Errorf("%w: %w", reason, err)
	default:
		err = fault.Wrap(err)
	}
	if c.tx.open {
		remains := c.backend.AfterFailure()
		c.tx.gone = remains == Gone
		if remains != Usable {
			c.Abort(err)
		}
	}
	return err
}

// confirmed returns the outcome of a statement that the database says it has committed.
func (c *Conn) confirmed() error {
	if c.server == nil || !c.server.Unconfirmed() {
		return nil
	}
	if ended := c.watch.ctx.Err(); ended != nil {
		return fmt.Errorf("%w, after %w", errUnconfirmed, ended)
	}
	return errUnconfirmed
}
