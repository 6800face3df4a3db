package engine

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/repokit/repokit/contracts"
)

const (
	firstBackOff = 8 * time.Millisecond
	maxDoublings = 5
)

// attemptsFor returns how often to try work whose call asked for so many, or for none in particular.
func (e *Engine) attemptsFor(asked int, transition bool) int {
	switch {
	case asked > 0:
		return asked
	case transition:
		return 1
	default:
		return e.config.Attempts
	}
}

// lostRace reports whether work failed only because other work ran at the same time.
func lostRace(err error) bool {
	return isAny(err, contracts.ErrConflict, contracts.ErrDeadlock) && !errors.Is(err, contracts.ErrOutcomeUnknown)
}

// backOff waits after an attempt has lost a race. The jitter keeps the losers from meeting again.
func (e *Engine) backOff(ctx context.Context, attempt int) error {
	ceiling := firstBackOff << min(attempt-1, maxDoublings)
	select {
	case <-time.After(ceiling/8 + rand.N(ceiling*7/8)): //nolint:gosec // jitter needs no secrecy
		e.stats.retries.Add(1)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
