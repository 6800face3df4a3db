package txn

import (
	"context"

	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/undo"
)

// outermost makes attempts until one commits or no other is allowed.
func (c *run) outermost(ctx context.Context) (*Scope, error) {
	p, err := c.plan(ctx, nil)
	if err != nil {
		return nil, err
	}
	var attempts undo.Attempts
	for ; ; c.Attempts++ {
		if c.Tx, err = c.Backend.NewTx(ctx, p.Snapshot, p.Isolation); err != nil {
			return nil, c.Word(nil, err)
		}
		c.Tx.Attempt = c.Attempts
		c.Locks.Renew()
		tx := newTransaction(&c.Call, c.planner, p.Attempts, c.opts.Attempts)
		if p.Attempts > 1 {
			attempts.Begin(&tx.Log)
		}
		waited := c.LockWait
		s, err := c.attempt(ctx, tx, p)
		c.LockWait = waited + c.Tx.LockWait
		if refusal := attempts.End(&tx.Log, err); refusal != nil {
			return nil, refusal
		}
		if err == nil || !tx.deservesRetry(err, s.failed) {
			return s, err
		}
		if err := c.Backend.BackOff(ctx, c.Attempts); err != nil {
			return nil, c.Word(nil, err)
		}
	}
}

// begin starts an attempt.
func (c *run) begin(ctx context.Context, p *plan.Tx) error {
	if p.BeginsLazily() {
		return nil
	}
	return c.Begin(ctx)
}
