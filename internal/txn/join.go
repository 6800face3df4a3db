package txn

import (
	"context"
	"reflect"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/undo"
	"github.com/repokit/repokit/strategy"
)

// joiner is a [sharer].
type joiner interface {
	// Join sets a savepoint in an application's transaction, and tells its kind. Commit releases
	// the savepoint, and Rollback goes back to it. Neither leaves a setting changed.
	Join(ctx context.Context, tx any, lockTimeout time.Duration) (adapters.Tx, adapters.BeginRequest, error)
}

// Preparer is an adapter, or the transaction of a joiner, which prepares a collection as that transaction sees it.
type Preparer interface {
	Prepare(context.Context, adapters.PrepareRequest) error
}

var errHookInJoin = errs.Invalidf("AfterCommit was called inside Join, which cannot see the commit; run the hook after your own")

// beingJoined holds the applications' transactions in which a Join is running, on any store.
// The savepoints of two would interleave, so that one could undo the work of the other.
var beingJoined sync.Map

// Join runs fn once, under a savepoint of an application's own transaction.
func (r Runner) Join(ctx context.Context, tx any, fn func(context.Context) error) error {
	c := run{Call: r.Backend.NewCall("join", ""), planner: r.Planner, receipts: r.Receipts, opts: contracts.TxOptions{Attempts: 1}, fn: fn}
	if err := c.checkJoin(ctx, tx); err != nil {
		return c.Finish(ctx, c.Word(nil, err))
	}
	switch parent := Of(ctx, r.Backend); {
	case !parent.IsOpen():
		return c.Finish(ctx, c.join(ctx, tx))
	case parent.Tx.isSharedAs(tx):
		return c.Finish(ctx, c.nested(ctx, parent))
	}
	return c.Finish(ctx, c.Word(nil, errs.Invalidf("the context carries another transaction of this store, which this one could wait for")))
}

func (c *run) checkJoin(ctx context.Context, tx any) error {
	value := reflect.ValueOf(tx)
	switch err := c.Backend.Admit(ctx); {
	case err != nil:
		return err
	case c.fn == nil:
		return errs.Invalidf("the function is nil")
	case tx == nil:
		return errs.Invalidf("the transaction is nil")
	}
	if err := checkTxType(c.Backend, value.Type(), reflect.Type.AssignableTo); err != nil {
		return err
	}
	if value.Kind() != reflect.Pointer || value.IsNil() {
		return errs.Invalidf("the transaction must be a pointer that is not nil, and this %T is none", tx)
	}
	return nil
}

// join runs the function as the outermost scope.
func (c *run) join(ctx context.Context, outer any) (err error) {
	if _, busy := beingJoined.LoadOrStore(outer, nil); busy {
		return c.Word(nil, errs.Invalidf("another Join is running in the transaction; share the context of its function instead"))
	}
	defer beingJoined.Delete(outer)
	var leave func()
	c.Tx, leave, err = c.Backend.JoinTx(ctx, func() (adapters.Tx, adapters.BeginRequest, error) {
		adapter, _ := c.Backend.Adapter.(joiner) // it is a sharer
		tx, kind, err := adapter.Join(ctx, outer, c.Locks.Timeout)
		if c.opts.Isolation = kind.Isolation; kind.ReadOnly {
			c.opts.Flow = strategy.Flow{strategy.Read("")}
		}
		return tx, kind, err
	})
	if err != nil {
		return c.Word(nil, err)
	}
	defer leave()
	defer c.Tx.RollBack() // unless the work is kept
	p, err := c.plan(ctx, nil)
	if err != nil {
		return err
	}

	tx := newTransaction(&c.Call, c.planner, 1, 1)
	tx.joined, c.Tx.Attempt = true, 1
	tx.share(outer)
	inner, s := newScope(ctx, tx, nil, p)
	kept := false
	defer func() {
		if !kept {
			c.Tx.RollBack()
			_ = s.close() // the error that counts is on its way already
			tx.undoTo(undo.Mark{}, false)
			err = receipt.PassOn(c.unlessCommitted(err), "")
		}
		c.LockWait = c.Tx.LockWait
	}()
	if err := c.callIn(inner, s); err != nil {
		return err
	}
	if err := c.receipts.HandOver(ctx, &c.Call, &tx.Receipts); err != nil {
		return c.Word(nil, err)
	}
	kept = true
	return nil
}

// Preparing gives prepare the place where collections are prepared, and a session that sees them: the
// adapter, or inside Join the application's transaction. That may have tables of its own, and the pool's only connection.
func (r Runner) Preparing(ctx context.Context, prepare func(Preparer, adapters.Session) error) error {
	b, scope := r.Backend, Of(ctx, r.Backend)
	if !scope.IsJoined() {
		return b.Direct(func(session adapters.Session) error { return prepare(b.Adapter, session) })
	}
	scope, endTurn, err := scope.TakeTurn(ctx)
	if err != nil {
		return err
	}
	defer endTurn()
	c := b.NewCall("", "")
	scope.Join(&c)
	return c.Use(ctx, backend.Write, func(session adapters.Session) error {
		tx, _ := session.(Preparer) // it is a joiner's
		return prepare(tx, session)
	})
}

// IsJoined reports whether the scope is open, and inside Join. It is false on nil.
func (s *Scope) IsJoined() bool { return s.IsOpen() && s.Tx.joined }
