package sqlconn

import (
	"cmp"
	"context"
	"database/sql"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
)

// rollbackTimeout is how long a rollback over a network may take before it is interrupted.
const rollbackTimeout = 500 * time.Millisecond

type transaction struct {
	open, readOnly bool
	isolation      sql.IsolationLevel
	rolledBack     bool          // by the database, after a failure
	failure        error         // why it takes nothing but a rollback
	limit          time.Duration // the lock timeout that is in force in it
	// depth counts the caller's savepoints, and held the database's. A release
	// changes no data, so it is not sent until the next savepoint is.
	depth, held int
	pushed      int // how many savepoints it has ever had
	// commitSQL and rollbackSQL are empty unless EndWith has set them.
	commitSQL, rollbackSQL string
	// joined is nil unless the transaction is a savepoint in an application's.
	joined *joined
}

// InTransaction reports whether a transaction is open.
func (c *Conn) InTransaction() bool { return c.tx.open }

// ReadOnly reports whether the open transaction was begun read-only.
func (c *Conn) ReadOnly() bool { return c.tx.readOnly }

// Isolation returns the level of the open transaction. It may be zero for READ COMMITTED.
func (c *Conn) Isolation() sql.IsolationLevel { return c.tx.isolation }

// Begin starts a transaction. It has the lock timeout of the call, unless only a session can have one; see LimitLockWait.
func (c *Conn) Begin(req adapters.BeginRequest) error { return c.begin(TxOptions{BeginRequest: req}) }

// BeginDeferred starts a transaction that takes only the locks that its statements need.
func (c *Conn) BeginDeferred() error { return c.begin(TxOptions{Deferred: true}) }

// BeginAgain rolls the transaction back and starts another. If either step fails, the
// old transaction counts as open and aborted, so that no statement runs outside one.
func (c *Conn) BeginAgain(req adapters.BeginRequest) error {
	if c.Joined() {
		return errNotOurs
	}
	c.tx.failure = nil // a failed transaction still takes a rollback
	err := c.Run("ROLLBACK")
	if err == nil {
		err = c.freeLocks(0)
	}
	if err == nil {
		err = c.Begin(req)
	}
	if err != nil {
		c.Abort(err)
	}
	return err
}

// Restart has the database roll the transaction back and begin it again, at some level and with the same savepoints. To all
// others it stays the same transaction, so it must have written nothing. What the session holds for it is kept. eager is as in [TxOptions].
func (c *Conn) Restart(level sql.IsolationLevel, eager bool) error {
	if c.Joined() {
		return errNotOurs
	}
	if err := c.refusal(); err != nil {
		return err
	}
	opts := TxOptions{BeginRequest: adapters.BeginRequest{ReadOnly: c.tx.readOnly, Isolation: level}, Eager: eager}
	steps := c.dialect.Begin(append(c.steps[:0], Command("ROLLBACK")), opts)
	for depth := range c.tx.depth {
		steps = append(steps, Command(c.savepoint(depth+1)))
	}
	c.tx.isolation, c.tx.held = level, c.tx.depth
	_, err := c.Batch(steps...)
	if err != nil { // there may be no transaction, so not even a rollback to a savepoint may make it usable
		c.Abort(err)
		c.health = broken
	}
	return err
}

func (c *Conn) begin(opts TxOptions) error {
	if err := c.refusal(); err != nil {
		return err
	}
	// A session keeps the first limit that it is given, which most transactions share.
	if c.sessionLimit == 0 && !c.Stateless() {
		if err := c.LimitLockWait(); err != nil {
			return err
		}
	}
	if opts.LockTimeout = c.watch.lockTimeout; opts.LockTimeout == c.sessionLimit {
		opts.LockTimeout = 0
	}
	if _, err := c.Batch(c.dialect.Begin(c.steps[:0], opts)...); err != nil {
		if c.dialect.AfterFailure() != TxNone { // the session may be in a transaction that nobody will end
			c.Retire()
		}
		return err
	}
	c.tx = transaction{open: true, readOnly: opts.ReadOnly, isolation: opts.Isolation, limit: c.watch.lockTimeout}
	return nil
}

// EndWith replaces the SQL that Commit and Rollback send to end the open transaction.
func (c *Conn) EndWith(commit, rollback string) { c.tx.commitSQL, c.tx.rollbackSQL = commit, rollback }

// SessionLockWait returns the lock timeout that the session was given, or zero.
func (c *Conn) SessionLockWait() time.Duration { return c.sessionLimit }

// LimitLockWait gives the open transaction, or else the session, the lock timeout of the call, unless it has it already.
func (c *Conn) LimitLockWait() error {
	known := &c.sessionLimit
	if c.tx.open && !c.onlySessionLimit {
		known = &c.tx.limit
	}
	if *known == c.watch.lockTimeout {
		return nil
	}
	*known = 0
	unverified := c.unverified // a setting is no work that would be done twice
	if _, err := c.Batch(c.dialect.LimitLockWait(c.steps[:0], c.watch.lockTimeout, c.tx.open)...); err != nil {
		return err
	}
	*known, c.unverified = c.watch.lockTimeout, unverified
	return nil
}

// Abort has the transaction refuse everything but a rollback.
func (c *Conn) Abort(cause error) {
	if c.tx.open && c.tx.failure == nil {
		c.tx.failure = cause
	}
}

// Failure returns why the transaction takes nothing but a rollback, or nil.
func (c *Conn) Failure() error { return c.tx.failure }

// savepoint returns the statement that sets the savepoint at a depth, and which ends any other statement about it.
func (c *Conn) savepoint(depth int) string {
	if c.Joined() {
		return *c.tx.joined.savepoint + "_" + strconv.Itoa(depth)
	}
	return "SAVEPOINT repokit_" + strconv.Itoa(depth)
}

// unreleasedSavepoints is how many of its first savepoints a transaction on a server leaves in place. A
// later one of the same name hides each. Until it is released, the server can tell others who took its locks.
const unreleasedSavepoints = 16

// Savepoint pushes a savepoint.
func (c *Conn) Savepoint() error {
	sql, steps := c.savepoint(c.tx.depth+1), c.steps[:0]
	if c.tx.pushed++; c.tx.held > c.tx.depth && !c.Joined() && (c.network == nil || c.tx.pushed > unreleasedSavepoints) {
		steps = append(steps, Command("RELEASE "+sql))
	}
	if _, err := c.Batch(append(steps, Command(sql))...); err != nil {
		c.Abort(err)
		return err
	}
	c.locks.merge(c.tx.depth)
	c.tx.depth++
	c.tx.held = c.tx.depth
	return nil
}

// ReleaseSavepoint pops the newest savepoint, and keeps the work done since.
func (c *Conn) ReleaseSavepoint() error {
	err := c.refusal()
	if err == nil && c.Joined() {
		err = c.releaseNow()
	}
	if err == nil {
		c.tx.depth--
	}
	return err
}

// Savepoints returns how many savepoints are pushed.
func (c *Conn) Savepoints() int { return c.tx.depth }

// KeepSavepoints pops all but the first n savepoints, without a message. It follows work that may have
// failed and left some behind. Otherwise the caller's next rollback would stop at one of those.
func (c *Conn) KeepSavepoints(n int) { c.tx.depth = n }

// AbandonReleased gives up sending the releases that are still due. It must come before an application's own
// statement about savepoints: a late release could destroy the application's savepoint, or find its own destroyed.
func (c *Conn) AbandonReleased() { c.tx.held = c.tx.depth }

// RollbackToSavepoint pops the newest savepoint, and undoes the work done since.
func (c *Conn) RollbackToSavepoint() error {
	err := c.rewind()
	if err == nil && c.Joined() {
		err = c.releaseNow()
	}
	c.tx.depth--
	return err
}

// releaseNow is for a joined transaction, where a late release could destroy a savepoint that the application has set meanwhile.
func (c *Conn) releaseNow() error {
	return c.Run("RELEASE " + c.savepoint(c.tx.depth))
}

// rewind undoes the work done since the newest savepoint, which stays.
func (c *Conn) rewind() error {
	failure := c.tx.failure
	if !c.tx.rolledBack {
		c.tx.failure = nil
	}
	err := c.Run("ROLLBACK TO " + c.savepoint(c.tx.depth))
	if err == nil {
		err = c.freeLocks(c.tx.depth)
	}
	c.tx.held, c.tx.limit = c.tx.depth, 0
	if err != nil {
		if c.tx.failure = cmp.Or(failure, err); failure != nil && c.health != broken {
			return c.refusal() // the failure has taken the savepoint with it
		}
	}
	return err
}

// RetrySavepoint undoes the work done since the newest savepoint, which stays. That work must not have called LimitLockWait.
func (c *Conn) RetrySavepoint() error {
	limit := c.tx.limit
	err := c.rewind()
	c.tx.limit = limit
	return err
}

// Commit ends the transaction. After an error, Rollback or Release must follow.
func (c *Conn) Commit() error {
	if c.Joined() {
		return c.leave()
	}
	if !c.tx.readOnly {
		if err := c.Confirm(); err != nil {
			return err
		}
	}
	steps := c.steps[:0]
	if c.tx.commitSQL == "" {
		steps = c.dialect.Commit(steps, c.tx.readOnly)
	} else {
		steps = append(steps, Command(c.tx.commitSQL))
	}
	steps[len(steps)-1].Commits = !c.tx.readOnly
	// A database may answer the commit of an aborted transaction with a success,
	// but then tx.failure is set, and nothing is sent.
	if _, err := c.Batch(steps...); err != nil {
		return err
	}
	c.tx = transaction{}
	return nil
}

// Rollback ends the transaction, if there is one, as a call of its own. If the
// database does not confirm, the connection is dropped, which has the same effect.
func (c *Conn) Rollback() {
	if c.Joined() {
		c.undoJoined()
		return
	}
	pending, sql := c.tx.open && !c.tx.rolledBack && c.health != broken, cmp.Or(c.tx.rollbackSQL, "ROLLBACK")
	c.tx = transaction{}
	if pending && c.doDetached(rollbackTimeout, func(c *Conn) error { return c.Run(sql) }) != nil {
		c.health = broken
	}
	c.endLocks()
}

// doDetached runs work as a call that no caller's context ends. Over a network, it is interrupted after the timeout.
func (c *Conn) doDetached(timeout time.Duration, work func(*Conn) error) error {
	ctx := c.Detached()
	if c.network != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	return c.Do(ctx, Call{}, work)
}
