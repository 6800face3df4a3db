package txn

import (
	"context"
	"errors"

	"github.com/repokit/repokit/internal/plan"
)

// maxExtraAttempts bounds the attempts that a transaction gets because the last one has found another lock to take first.
const maxExtraAttempts = 32

// outermost makes attempts until one commits or no other is allowed.
func (c *run) outermost(ctx context.Context) (*Scope, error) {
	p, err := c.plan(ctx, nil)
	if err != nil {
		return nil, err
	}
	for limit := p.Attempts; ; c.Attempts++ {
		if c.Tx, err = c.Backend.NewTx(ctx, p.Snapshot, p.Isolation); err != nil {
			return nil, c.Word(nil, err)
		}
		c.Tx.Attempt = c.Attempts
		c.Locks.Renew()
		tx := newTransaction(&c.Call, c.planner, limit, c.opts.Attempts)
		tx.flexible = p.Flexible && limit < p.Attempts+maxExtraAttempts
		held := c.Held()
		if p.Attempts > 1 {
			if c.written.Begin(&tx.Log); held != nil {
				held.Asked = &c.asked
			}
		}
		waited := c.LockWait
		s, err := c.attempt(ctx, tx, p)
		c.LockWait = waited + c.Tx.LockWait
		if refusal := c.written.End(&tx.Log, err); refusal != nil {
			return nil, refusal
		}
		if err == nil || !tx.lostRace(err, s.failed) {
			return s, err
		}
		learnt := held.Lost(errors.Join(err, s.failed))
		if c.Attempts >= tx.maxAttempts {
			if !learnt || !tx.flexible {
				return s, err
			}
			limit++
		}
		if learnt { // it will wait for its turn, so it needs no pause
			c.Backend.CountRetry()
		} else if err := c.Backend.BackOff(ctx, c.Attempts); err != nil {
			return nil, c.Word(nil, err)
		}
	}
}

// begin starts an attempt.
func (c *run) begin(ctx context.Context, p *plan.Tx) error {
	if !p.BeginsLazily() {
		if err := c.Begin(ctx); err != nil {
			return err
		}
	}
	return c.Locks.Prelock(ctx, &c.Call)
}
