package receipt

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
)

const (
	// patience is how long a server may stay silent before another connection is tried.
	patience = 2 * time.Second
	// longestWait is the most that one look waits for a lock.
	longestWait = time.Second
	// The pause between two looks doubles from the first to the longest.
	firstPause   = 5 * time.Millisecond
	longestPause = 250 * time.Millisecond
)

// searchDeadline returns when a search for a receipt that starts now has to end.
func searchDeadline(ctx context.Context, lockTimeout time.Duration) time.Time {
	if deadline, ok := ctx.Deadline(); ok {
		return deadline
	}
	return time.Now().Add(lockTimeout)
}

// findOut looks until it has an answer, the store closes, or the search's deadline has passed.
// Each time that a lock stays taken, it asks locked whether to go on.
func (b *Book) findOut(ctx context.Context, id adapters.Value, lockTimeout time.Duration, locked func(context.Context) bool) (adapters.Value, error) {
	deadline := searchDeadline(ctx, lockTimeout)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(b.backend.Lifetime(), cancel)()

	wait := min(max(time.Until(deadline)/4, time.Millisecond), lockTimeout, longestWait)
	try := func(limit time.Duration) (mark adapters.Value, again bool, err error) {
		// A short lock timeout does not cut a look short, since most of it is not a wait for locks.
		ctx, cancel := context.WithTimeout(ctx, min(limit, max(time.Until(deadline), patience)))
		defer cancel()
		if mark, err = b.look(ctx, id, wait); errors.Is(err, contracts.ErrLockTimeout) {
			return mark, locked(ctx), err
		}
		return mark, err != nil && !isLasting(err), err
	}
	for limit, pause := patience, firstPause; ; pause = min(2*pause, longestPause) {
		start := time.Now()
		mark, again, err := try(limit)
		if !again {
			return mark, err
		}
		if time.Since(start) >= limit {
			limit *= 2 // the server may be slow, not gone
		}
		select {
		case <-ctx.Done():
			return mark, err
		case <-time.After(pause):
		}
		if _, own := ctx.Deadline(); !own && time.Now().After(deadline) {
			return mark, err
		}
	}
}

func isLasting(err error) bool {
	return errs.IsAny(err, contracts.ErrClosed, contracts.ErrSchema, contracts.ErrCorrupt,
		contracts.ErrInvalid, contracts.ErrNotSupported, contracts.ErrConstraint)
}
