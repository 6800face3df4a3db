// Package txn runs an application's transactions. Each Transact, outermost or nested, is a
// [Scope] that a context carries, and the scopes of one attempt share a [Transaction].
//
//   - One goroutine at a time has a scope's turn. Others touch the transaction only through methods that say so.
//   - A scope in which a statement has failed is rollback-only, even if the application ignores the error.
//   - What is not committed is undone, in the store and in the application's structs, also after a panic.
//   - Only the outermost scope is retried, and only after a lost race.
//   - An AfterCommit hook runs once, and only if the work that asked for it is committed.
package txn

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/undo"
)

// Runner runs the transactions of one store.
type Runner struct {
	Backend  *backend.Backend
	Planner  *plan.Planner
	Receipts *receipt.Book
}

// run is one call of Transact.
type run struct {
	backend.Call
	planner  *plan.Planner
	receipts *receipt.Book
	opts     contracts.TxOptions
	fn       func(context.Context) error

	// What earlier attempts have done.
	written undo.Attempts
	asked   locking.Asked
}

// Transact runs fn in a transaction, or under a savepoint of the context's.
func (r Runner) Transact(ctx context.Context, opts contracts.TxOptions, fn func(context.Context) error) error {
	c := run{Call: r.Backend.NewCall("transact", ""), planner: r.Planner, receipts: r.Receipts, opts: opts, fn: fn}
	if fn == nil {
		return c.Finish(ctx, c.Word(nil, errs.Invalidf("the function is nil")))
	}
	if parent := Of(ctx, r.Backend); parent != nil {
		return c.Finish(ctx, c.nested(ctx, parent))
	}
	committed, err := c.outermost(ctx)
	if err = c.Finish(ctx, err); err == nil {
		committed.keep(nil)
	}
	return err
}

// plan plans the call. parent is nil for the outermost call; otherwise the caller has its turn.
func (c *run) plan(ctx context.Context, parent *Scope) (p *plan.Tx, err error) {
	switch err = c.Backend.Admit(ctx); {
	case err != nil:
	case parent == nil:
		p, err = c.planner.Tx(c.opts)
	default:
		p, err = c.planner.Nested(c.opts, parent.Plan, parent.Tx.backendTx.HasBegun())
	}
	if err == nil {
		err = c.checkKey(p)
	}
	if err != nil {
		return nil, c.Word(nil, err)
	}
	c.Decision, c.Attempts, c.Locks.Timeout = p.Decision, 1, p.LockTimeout
	return p, nil
}

// attempt runs the function once, and commits. The scope that it returns is closed.
func (c *run) attempt(ctx context.Context, tx *Transaction, p *plan.Tx) (s *Scope, err error) {
	inner, s := newScope(ctx, tx, nil, p)
	key, called, committed, inDoubt := c.opts.IdempotencyKey, false, false, false
	defer func() {
		if !committed {
			c.Tx.RollBack()
			_ = s.close() // the error that counts is on its way already
			err = c.unlessCommitted(err)
			tx.undoTo(undo.Mark{}, inDoubt)
			if called {
				err = c.receipts.Confirm(ctx, &c.Call, &tx.Receipts, receipt.PassOn(err, key))
			}
		}
	}()

	if err := c.beginWithReceipt(ctx, tx, p); err != nil {
		return s, c.Word(nil, err)
	}
	called = true
	if err := c.callIn(inner, s); err != nil {
		return s, err
	}
	if err := c.receipts.CommitHeld(ctx, &c.Call, &tx.Receipts); err != nil {
		inDoubt = key == "" && errors.Is(err, contracts.ErrOutcomeUnknown) // work with a key is made again, not looked up
		return s, c.Word(nil, err)
	}
	committed = true
	if !p.ReadOnly() {
		c.Backend.CountCommit()
	}
	return s, nil
}

// unlessCommitted returns the error of work that has been rolled back. That is
// an unknown outcome if a statement has committed it first, whatever the function has made of that statement's error.
func (c *run) unlessCommitted(err error) error {
	doubt := c.Tx.Doubt()
	if doubt == nil || errors.Is(err, contracts.ErrOutcomeUnknown) {
		return err
	}
	return c.Word(nil, fmt.Errorf("%w; the work then ended with: %v", doubt, err)) //nolint:errorlint // to match that would mean "not stored"
}

// callIn calls the function, and returns nil if its scope has closed with work that may be kept.
func (c *run) callIn(ctx context.Context, s *Scope) error {
	if err := c.fn(ctx); err != nil {
		return err
	}
	if failed := s.close(); errors.Is(failed, contracts.ErrOutcomeUnknown) {
		return c.Word(nil, fmt.Errorf("an error was ignored: %w", failed))
	} else if failed != nil {
		return c.Word(nil, fmt.Errorf("rolled back for an error that was ignored: %w", failed))
	}
	return c.Word(nil, ctx.Err())
}

// nested runs the function under a savepoint, as one turn of the enclosing scope.
func (c *run) nested(ctx context.Context, parent *Scope) (err error) {
	parent, endTurn, err := parent.TakeTurn(ctx)
	if err != nil {
		return c.Word(nil, err)
	}
	defer endTurn()
	p, err := c.plan(ctx, parent)
	if err != nil {
		return err
	}
	tx := parent.Tx
	c.Tx = tx.backendTx
	tx.LimitAttempts(c.opts.Attempts, p.Transition)
	if p.Snapshot && !parent.Plan.Snapshot {
		defer c.Tx.UseSnapshot()()
	}
	waited, point := c.Tx.LockWait, tx.Savepoint()
	inner, s := newScope(ctx, tx, parent, p)
	key, called, kept := c.opts.IdempotencyKey, false, false
	defer parent.enterCallback(callback{scope: s})()
	defer func() {
		if !kept {
			_ = s.close()           // the error that counts is on its way already
			_ = point.RollBack(ctx) // if this fails, it ends the whole transaction
			if called {
				err = receipt.PassOn(err, key)
			}
		}
		c.LockWait = c.Tx.LockWait - waited
	}()

	// The savepoint cannot wait for the next call, since fn may write through a connection that was lent before.
	if c.Tx.HasBegun() || !p.BeginsLazily() {
		if err := c.Begin(ctx); err != nil {
			return c.Word(nil, err)
		}
	}
	if key != "" {
		finish, err := c.receipts.ClaimPart(ctx, &c.Call, &tx.Receipts, key, &tx.Log)
		if err != nil {
			return c.Word(nil, err)
		}
		defer finish()
	}
	called = true
	if err := c.callIn(inner, s); err != nil {
		return err
	}
	if err := point.Release(ctx); err != nil {
		return c.Word(nil, err)
	}
	kept = true
	s.keep(parent.changeOutcome(key != "" || tx.Log.WroteSince(point.mark)))
	return nil
}
