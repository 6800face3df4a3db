package backend

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	firstBackOff = 8 * time.Millisecond
	maxDoublings = 5
)

// BackOff waits after an attempt has lost a race, and counts the retry. The jitter keeps the losers from meeting again.
func (b *Backend) BackOff(ctx context.Context, attempt int) error {
	ceiling := firstBackOff << min(attempt-1, maxDoublings)
	select {
	case <-time.After(ceiling/8 + rand.N(ceiling*7/8)): //nolint:gosec // jitter needs no secrecy
		b.CountRetry()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
