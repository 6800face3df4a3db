package backend

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
)

// Call is one operation of the public API, from its start to its event. It serves one goroutine.
type Call struct {
	Event
	Backend *Backend
	// Tx is the transaction that the call works in, or nil if the adapter commits by itself.
	Tx    *Tx
	Locks locking.Policy
}

var _ locking.Session = (*Call)(nil)

// NewCall starts a call. The collection may be empty.
func (b *Backend) NewCall(op, collection string) Call {
	c := Call{Event: Event{Op: op, Collection: collection}, Backend: b, Locks: locking.Policy{Timeout: b.config.LockTimeout}}
	if b.config.Observer != nil {
		c.Start = time.Now()
	}
	return c
}

// Finish tells the observer about the call, and returns err.
func (c *Call) Finish(ctx context.Context, err error) error {
	if observer := c.Backend.config.Observer; observer != nil && ctx != nil {
		c.Duration, c.Err = time.Since(c.Start), err
		observer(ctx, c.Event)
	}
	return err
}

// Word puts an error in the context of the call. The key may be nil.
func (c *Call) Word(key any, err error) error { return errs.Word(c.Op, c.Collection, key, err) }

// Attempt returns the number of the present attempt. Inside an application's transaction, the transaction's attempts count.
func (c *Call) Attempt() int {
	if c.Tx == nil {
		return c.Attempts
	}
	return max(c.Attempts, c.Tx.Attempt)
}

// Access says what a call to the adapter does.
type Access uint8

const (
	// Read neither locks nor writes, so it does not make a transaction begin.
	Read Access = iota
	// Lock reads what must stay as it is. With row locks, its time counts as lock wait.
	Lock
	// Write may write.
	Write
)

// Use makes a call to the adapter, in the call's transaction if there is one.
func (c *Call) Use(ctx context.Context, access Access, do func(adapters.Session) error) error {
	t := c.Tx
	if t == nil {
		return c.count(ctx, c.Backend.Direct(do))
	}
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if access == Read && !t.HasBegun() {
		return c.count(ctx, do(c.Backend.Adapter))
	}
	if err := c.catchUp(ctx); err != nil {
		return c.count(ctx, err)
	}
	if t.held.Read(); access != Read {
		t.held.Add()
	}
	if access == Write {
		t.held.Wrote()
	}
	if access == Lock && c.Backend.HasRowLocks() {
		defer c.waitedSince(time.Now())
	}
	err := do(t.tx)
	if access == Write && errors.Is(err, contracts.ErrDeadlock) {
		if tx, ok := t.tx.(interface{ PicksVictim() bool }); ok && tx.PicksVictim() {
			t.held.LostWrite()
		}
	}
	return c.count(ctx, err)
}

// Begin begins the call's transaction and makes its savepoints now, not with the next use.
func (c *Call) Begin(ctx context.Context) error {
	if err := c.Tx.enter(); err != nil {
		return err
	}
	defer c.Tx.leave()
	return c.count(ctx, c.catchUp(ctx))
}

// catchUp sends what has been put off: the start of the transaction, and its savepoints.
func (c *Call) catchUp(ctx context.Context) error {
	t := c.Tx
	if !t.HasBegun() {
		if c.Backend.HasLocks() && !c.Backend.HasRowLocks() && !t.ReadOnly() { // it takes the database's lock
			defer c.waitedSince(time.Now())
		}
		if err := t.begin(ctx, c.Locks.Left()); err != nil {
			return err
		}
	}
	return t.makeSavepoints(ctx)
}

// Commit ends the call's transaction, whatever it returns.
func (c *Call) Commit(ctx context.Context) error {
	t := c.Tx
	defer t.RollBack()
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	return c.count(ctx, t.commit(ctx))
}

// Held implements [locking.Session].
func (c *Call) Held() *locking.Held {
	if c.Tx == nil || c.Tx.ReadOnly() || !c.Backend.HasRowLocks() {
		return nil
	}
	return &c.Tx.held
}

// Get implements [locking.Session].
func (c *Call) Get(ctx context.Context, req adapters.GetRequest) error {
	return c.Use(ctx, Lock, func(session adapters.Session) error { return session.Get(ctx, req) })
}

// Unlock implements [locking.Session].
func (c *Call) Unlock(ctx context.Context) error { return c.Tx.unlock(ctx) }

// Savepoint implements [locking.Session].
func (c *Call) Savepoint(ctx context.Context) error {
	return c.Use(ctx, Write, func(adapters.Session) error { return c.Tx.savepointNow(ctx) })
}

// DropSavepoint implements [locking.Session].
func (c *Call) DropSavepoint(ctx context.Context) error {
	err := c.Tx.Release(ctx)
	if err != nil {
		_ = c.Tx.RollBackToSavepoint(ctx) // if this fails, it ends the whole transaction
	}
	return err
}
