package sqlconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// maxKeptArgs bounds the buffer of arguments that an idle connection keeps.
const maxKeptArgs = 64

// health only gets worse.
type health int

const (
	reusable health = iota
	retired         // it works, but is closed when it is released
	broken          // it takes no more statements
)

// Conn is one connection. It serves one call at a time, between Watch and
// Unwatch, and every error that it returns is classified.
type Conn struct {
	pool    *Pool
	slot    *puddle.Resource[*slot] // nil if the connection is borrowed
	driver  Driver
	network NetworkDriver // the same driver, or nil for an embedded database
	guest   Guest         // the same driver, or nil
	dialect Dialect

	holder context.Context // that of the call which has taken the connection from its pool
	watch  watch
	tx     transaction
	locks  sessionLocks
	log    *ReadLog // nil unless it is recording

	sessionLimit time.Duration // the lock timeout that the session was given
	waited       time.Duration // how much of the lock timeout this call has used

	onlySessionLimit bool // see [SessionLimiter]

	health       health
	reading      bool // rows are open
	runsFragment bool // see [Statement.Fragment]
	// unverified means that the connection has been idle, and that since then nothing has been
	// answered and no commit sent. If it turns out to be dead, its work can start over on another.
	unverified bool

	// These buffers spare each statement its allocations.
	args   []driver.NamedValue
	row    []driver.Value
	record adapters.Record
	steps  [8]Step
}

func newConn(pool *Pool, d Driver, dialect Dialect) *Conn {
	c := &Conn{pool: pool, driver: d, dialect: dialect}
	c.network, _ = d.(NetworkDriver)
	c.guest, _ = d.(Guest)
	c.watch.init(pool, c.network)
	if limiter, ok := dialect.(SessionLimiter); ok {
		c.onlySessionLimit, c.watch.limitUnit = true, limiter.LimitUnit()
	}
	return c
}

// Stateless reports whether every statement must run in a transaction, because others use the same session.
func (c *Conn) Stateless() bool { return c.network != nil && c.network.Stateless() }

// Driver returns the connection's driver.
func (c *Conn) Driver() Driver { return c.driver }

// Dialect returns the connection's dialect.
func (c *Conn) Dialect() Dialect { return c.dialect }

// Record returns a buffer of the connection's to decode a row into.
func (c *Conn) Record(width int) adapters.Record {
	c.record = slices.Grow(c.record[:0], width)[:width]
	return c.record
}

// Retire has the connection closed when it is released, with any state it has gathered.
func (c *Conn) Retire() { c.health = max(c.health, retired) }

// Drop is Retire for a session that must not be seen idle first. Nothing more is sent, not even a rollback.
func (c *Conn) Drop() { c.health = broken }

// Context returns that of the present call.
func (c *Conn) Context() context.Context { return c.watch.ctx }

// Detached returns a context for cleaning up. It has the values of the connection's holder, and never ends.
func (c *Conn) Detached() context.Context { return context.WithoutCancel(c.holder) }

// LockTimeout returns that of the present call.
func (c *Conn) LockTimeout() time.Duration { return c.watch.lockTimeout }

func (c *Conn) clean() bool { return c.health == reusable && !c.reading }

// Confirm makes sure that a connection has not died unseen, so that a commit
// sent on it next is not needlessly in doubt.
func (c *Conn) Confirm() error {
	if c.network == nil {
		return nil
	}
	var idle time.Duration
	if c.unverified {
		idle = c.pool.idleTime(c)
	}
	return c.network.Ping(c, idle)
}

// Do runs work as one watched call.
func (c *Conn) Do(ctx context.Context, call Call, work func(*Conn) error) error {
	c.Watch(ctx, call)
	defer c.Unwatch()
	return work(c)
}

// Watch starts a call, whose statements end when ctx does.
func (c *Conn) Watch(ctx context.Context, call Call) { c.watch.start(ctx, call) }

// Unwatch ends the call.
func (c *Conn) Unwatch() {
	c.health, c.waited = max(c.health, c.watch.stop()), 0
	c.stepOut()
}

// RestartLockClock gives the call a new lock timeout. A call that has much to
// do uses it between its parts, so that time spent working does not count.
func (c *Conn) RestartLockClock() { c.watch.restartLockClock() }

// DelayLockClock is for a call that ends its own waits at the lock timeout. That is cheaper than an interrupt, and gets time to come first.
func (c *Conn) DelayLockClock() {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	if deadline := &c.watch.call.lockDeadline; !deadline.IsZero() {
		*deadline = deadline.Add(lockSlack)
	}
}

// Interrupt ends the present call, if there is one, with an error. Any goroutine may call it.
func (c *Conn) Interrupt(reason error) {
	if call := c.watch.present(); call != 0 {
		go c.watch.interrupt(call, reason)
	}
}

// start runs the first work of a connection, and releases it after a failure or a panic.
func (c *Conn) start(ctx context.Context, call Call, work func(*Conn) error) (again bool, err error) {
	failed := true
	c.holder = ctx
	c.Watch(ctx, call)
	defer func() {
		if c.Unwatch(); failed {
			again = err != nil && c.health == broken && c.unverified && !errors.Is(err, contracts.ErrNotSupported)
			c.Release()
		}
	}()
	err = work(c)
	failed = err != nil
	return false, err
}

// Release rolls back what is open, and gives the connection back to its pool.
func (c *Conn) Release() {
	c.Rollback()
	// An idle connection must not keep a caller's values alive.
	c.holder = nil
	if cap(c.args) > maxKeptArgs {
		c.args = nil
	}
	clear(c.args[:cap(c.args)])
	clear(c.row[:cap(c.row)])
	clear(c.record[:cap(c.record)])
	c.unverified = true
	c.pool.put(c)
}

func (c *Conn) close() {
	c.watch.close()
	c.driver.Close(c.clean())
}
