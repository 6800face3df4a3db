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
	// longestWait is how long one look waits for a lock, and so how long a commit that is in flight has to arrive.
	longestWait = time.Second
	// The pause between two looks doubles from the first to the longest.
	firstPause   = 5 * time.Millisecond
	longestPause = 250 * time.Millisecond
)

// abandoned is the error of a commit that may never have reached the server, which then keeps the transaction open.
type abandoned interface {
	error
	// EndAbandoned ends that transaction, unless it is committing, and never another.
	EndAbandoned(context.Context) error
}

// findOut looks until it has an answer or the store closes, up to the context's deadline, or without
// one for the lock timeout. If the receipt stays locked, it ends the transaction old, unless that is nil.
func (b *Book) findOut(ctx context.Context, id adapters.Value, lockTimeout time.Duration, old abandoned) (adapters.Value, error) {
	deadline, ok := ctx.Deadline()
	if !ok {
		deadline = time.Now().Add(lockTimeout)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(b.backend.Lifetime(), cancel)()

	wait := min(max(time.Until(deadline)/2, time.Millisecond), longestWait)
	try := func(limit time.Duration) (adapters.Value, error) {
		// A short lock timeout does not cut a look short, since most of it is not a wait for locks.
		ctx, cancel := context.WithTimeout(ctx, min(limit, max(time.Until(deadline), patience)))
		defer cancel()
		mark, err := b.look(ctx, id, wait)
		if old != nil && errors.Is(err, contracts.ErrLockTimeout) {
			_ = b.backend.Direct(func(adapters.Session) error { return old.EndAbandoned(ctx) }) // the next look shows whether it worked
		}
		return mark, err
	}
	for limit, pause := patience, firstPause; ; pause = min(2*pause, longestPause) {
		start := time.Now()
		mark, err := try(limit)
		if err == nil || isLasting(err) {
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
		if !ok && time.Now().After(deadline) {
			return mark, err
		}
	}
}

func isLasting(err error) bool {
	return errs.IsAny(err, contracts.ErrClosed, contracts.ErrSchema, contracts.ErrCorrupt,
		contracts.ErrInvalid, contracts.ErrNotSupported, contracts.ErrConstraint)
}
