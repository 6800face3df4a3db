package repokit

import (
	"context"
	"time"

	"github.com/repokit/repokit/internal/backend"
)

// WithReceipts lets batches, Mutates and transactions have an IdempotencyKey, with which
// they are stored exactly once. Opening prepares the collection repokit_receipt as far
// as the mode allows, and fails with ErrNotSupported if the adapter lacks AtomicBatch.
func WithReceipts(mode SchemaMode) Option {
	return Option{func(c *backend.Config) { c.Receipts = &mode }}
}

// ForgetReceipts deletes the receipts that were written before a time, so that their keys
// run again. Choose a time before the start of any call that may still be running or be repeated.
//
// It deletes in many small transactions, and returns the count, also with an error.
// It is ErrInvalid inside a transaction, and without [WithReceipts].
func (s *Store) ForgetReceipts(ctx context.Context, before time.Time) (int, error) {
	return s.engine.ForgetReceipts(ctx, before)
}
