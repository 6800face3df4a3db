package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Transact runs fn in a transaction, or under a savepoint of the context's.
func (e *Engine) Transact(ctx context.Context, opts contracts.TxOptions, fn func(context.Context) error) error {
	c := e.newCall("transact", "")
	if fn == nil {
		return c.finish(ctx, c.word(nil, invalidf("the function is nil")))
	}
	if parent := e.scopeOf(ctx); parent != nil {
		return c.finish(ctx, c.nest(ctx, parent, opts, fn))
	}
	committed, err := c.transact(ctx, opts, fn)
	if err = c.finish(ctx, err); err == nil {
		committed.keep(nil)
	}
	return err
}

// prepare turns the options into a policy, and sets the call up by it.
func (c *call) prepare(ctx context.Context, opts contracts.TxOptions, parent *scope) (*policy, error) {
	if err := c.engine.admit(ctx); err != nil {
		return nil, c.word(nil, err)
	}
	p, err := c.engine.newPolicy(opts, parent)
	if err != nil {
		return nil, c.word(nil, err)
	}
	c.Decision, c.Attempts, c.lockTimeout = p.decision, 1, p.lockTimeout
	return p, nil
}

// transact runs the outermost transaction until it commits or may not be tried again.
func (c *call) transact(ctx context.Context, opts contracts.TxOptions, fn func(context.Context) error) (*scope, error) {
	p, err := c.prepare(ctx, opts, nil)
	if err != nil {
		return nil, err
	}
	var past *history
	if p.attempts > 1 {
		past = &history{}
	}
	var lostLocks *entitySet
	for ; ; c.Attempts++ {
		tx, err := c.engine.newTransaction(ctx, adapters.BeginRequest{ReadOnly: p.snapshot, Isolation: p.isolation})
		if err != nil {
			return nil, c.word(nil, err)
		}
		tx.attempt, tx.maxAttempts, tx.askedAttempts, tx.history = c.Attempts, p.attempts, opts.Attempts, past
		tx.copies.lostLocks = lostLocks
		waited := c.LockWait
		s, err := c.attemptTransaction(ctx, tx, p, fn)
		c.LockWait = waited + tx.lockWait
		tx.leaveHistory()
		switch {
		case err != nil && past != nil && past.refused:
			return nil, past.err
		case err == nil || c.Attempts >= tx.maxAttempts || !s.deservesRetry(err):
			return s, err
		}
		past.startOver(err)
		lostLocks = tx.copies.lostLocks
		if err := c.engine.backOff(ctx, c.Attempts); err != nil {
			return nil, c.word(nil, err)
		}
	}
}

// attemptTransaction runs fn once, and commits. Whatever it does not commit is undone, also after a panic.
func (c *call) attemptTransaction(ctx context.Context, tx *transaction, p *policy, fn func(context.Context) error) (s *scope, err error) {
	inner, s := newScope(ctx, tx, nil, p)
	committed := false
	defer func() {
		if !committed {
			tx.rollBack()
			_ = s.close() // the error that counts is on its way already
			tx.undoTo(noteMark{}, s.sentCommit && errors.Is(err, contracts.ErrOutcomeUnknown))
		}
	}()

	if !p.beginsLazily() {
		if err := tx.start(ctx, c); err != nil {
			return s, c.word(nil, err)
		}
	}
	if err := c.runScope(inner, s, fn); err != nil {
		return s, err
	}
	s.sentCommit = true
	if err := tx.commit(ctx, c); err != nil {
		return s, c.word(nil, err)
	}
	committed = true
	if !p.readOnly() {
		c.engine.stats.commits.Add(1)
	}
	return s, nil
}

// runScope runs fn, and returns nil if the scope has closed with work that may be kept.
func (c *call) runScope(ctx context.Context, s *scope, fn func(context.Context) error) error {
	if err := fn(ctx); err != nil {
		return err
	}
	if doomed := s.close(); doomed != nil {
		return c.word(nil, fmt.Errorf("rolled back for an error that was ignored: %w", doomed))
	}
	return c.word(nil, ctx.Err())
}

// nest runs fn under a savepoint, as one turn of the enclosing transaction.
func (c *call) nest(ctx context.Context, parent *scope, opts contracts.TxOptions, fn func(context.Context) error) (err error) {
	parent, release, err := parent.takeTurn(ctx)
	if err != nil {
		return c.word(nil, err)
	}
	defer release()
	p, err := c.prepare(ctx, opts, parent)
	if err != nil {
		return err
	}
	tx := parent.tx
	tx.limitAttempts(opts.Attempts, p.transition)
	if p.snapshot && !parent.policy.snapshot {
		defer tx.useSnapshot()()
	}
	waited, point := tx.lockWait, tx.savepoint()
	inner, s := newScope(ctx, tx, parent, p)
	kept := false
	defer parent.lend(loan{to: s})()
	defer func() {
		if !kept {
			_ = s.close()           // the error that counts is on its way already
			_ = point.rollBack(ctx) // if this fails, it ends the whole transaction
		}
		c.LockWait = tx.lockWait - waited
	}()

	// The savepoint cannot wait for the next call, since fn may write through a connection that was lent before.
	if tx.hasBegun() || !p.beginsLazily() {
		if err := tx.start(ctx, c); err != nil {
			return c.word(nil, err)
		}
	}
	if err := c.runScope(inner, s, fn); err != nil {
		return err
	}
	if err := point.release(ctx); err != nil {
		return c.word(nil, err)
	}
	kept = true
	s.keep(parent.changeOutcome(tx.wroteSince(point.mark)))
	return nil
}
