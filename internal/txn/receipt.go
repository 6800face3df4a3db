package txn

import (
	"context"
	"database/sql"

	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/receipt"
)

// checkKey refuses an idempotency key that the call cannot have.
func (c *run) checkKey(p *plan.Tx) error {
	if c.opts.IdempotencyKey != "" && p.ReadOnly() {
		return receipt.ErrReadOnly
	}
	return c.receipts.Check(&c.Call, c.opts.IdempotencyKey)
}

// beginWithReceipt starts an attempt, and writes the receipt if the call has a key. The receipt comes before the locks
// that earlier attempts have asked for, or it could deadlock with another call that has the key.
// Above READ COMMITTED it comes after them, since it fixes the snapshot.
func (c *run) beginWithReceipt(ctx context.Context, tx *Transaction, p *plan.Tx) error {
	if c.opts.IdempotencyKey == "" {
		return c.begin(ctx, p)
	}
	first := func() error { return c.receipts.ClaimWhole(ctx, &c.Call, &tx.Receipts, c.opts.IdempotencyKey) }
	second := func() error { return c.begin(ctx, p) }
	if p.Isolation > sql.LevelReadCommitted {
		first, second = second, first
	}
	if err := first(); err != nil {
		return err
	}
	return second()
}
