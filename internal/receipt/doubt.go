package receipt

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
)

// longestFlight is the most time that a commit is given to reach the server after its connection is lost.
const longestFlight = 5 * time.Second

// Commit commits the call's transaction, which holds the receipt r unless that is nil. If the
// outcome is in doubt, it goes by the receipt: nil means stored, and ErrOutcomeUnknown that it could not find out.
func (b *Book) Commit(ctx context.Context, c *backend.Call, r *Receipt) error {
	if r == nil {
		return c.Commit(ctx)
	}
	doubt := commitInTime(ctx, c)
	if !errors.Is(doubt, contracts.ErrOutcomeUnknown) {
		return doubt
	}
	cause := strings.TrimPrefix(doubt.Error(), contracts.ErrOutcomeUnknown.Error()+": ")
	overdue := time.Now().Add(min(time.Until(searchDeadline(ctx, c.Locks.Timeout))/2, longestFlight))
	mark, err := b.findOut(ctx, r.id, c.Locks.Timeout, func(ctx context.Context) bool {
		if old, ok := errors.AsType[abandoned](doubt); ok && time.Now().After(overdue) {
			_ = b.backend.Direct(func(adapters.Session) error { return old.EndAbandoned(ctx) }) // the next look shows whether it worked
		}
		return true
	})
	switch {
	case err != nil:
		return unknown(ctx, cause, err)
	case mark != r.mark:
		return fmt.Errorf("%w: the work is not stored, because its commit failed: %s", contracts.ErrUnavailable, cause)
	default:
		return nil
	}
}

// abandoned is the error of a commit that may never have reached the server, which then keeps the transaction open.
type abandoned interface {
	error
	// EndAbandoned ends that transaction, unless it is committing, and never another.
	EndAbandoned(context.Context) error
}

// commitWatcher is a transaction that can tell a slow commit from a server that has vanished.
type commitWatcher interface {
	// WatchCommit runs beside Commit. It returns when its context ends, or the server is not seen to be working on the commit.
	WatchCommit(context.Context)
}

// commitInTime waits for the commit's answer for half of the time that is left, and then for as long as the
// server is seen to work on it. A server that has vanished sends none, and the other half is for finding out.
func commitInTime(ctx context.Context, c *backend.Call) error {
	deadline, ok := ctx.Deadline()
	if !ok {
		return c.Commit(ctx)
	}
	var watcher commitWatcher
	_ = c.Use(ctx, backend.Read, func(tx adapters.Session) error { // if this fails, so does the commit
		watcher, _ = tx.(commitWatcher)
		return nil
	})
	shorter, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(max(time.Until(deadline)/2, patience), func() {
		if watcher != nil {
			watcher.WatchCommit(shorter)
		}
		cancel()
	}).Stop()
	err := c.Commit(shorter)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil && !errors.Is(err, contracts.ErrOutcomeUnknown) {
		return fmt.Errorf("%w: the commit took half of the time that was left, and was cancelled", contracts.ErrUnavailable)
	}
	return err
}

// confirm returns nil once it is sure that a receipt which the call has met is there to stay.
func (b *Book) confirm(ctx context.Context, c *backend.Call, id adapters.Value) error {
	start := time.Now()
	mark, err := b.findOut(ctx, id, c.Locks.Timeout, func(context.Context) bool { return time.Since(start) < c.Locks.Left() })
	switch {
	case errors.Is(err, contracts.ErrLockTimeout):
		b.backend.CountLockTimeout()
		return err
	case err != nil:
		return unknown(ctx, "an earlier call with this key may be stored", err)
	case mark.IsNull(): // it was forgotten meanwhile, or lost in a failover
		return fmt.Errorf("%w: another call had this key, and has left no receipt", contracts.ErrConflict)
	default:
		return nil
	}
}

// unknown gives only the text of why findOut failed, since that error's kind would read as "not stored".
func unknown(ctx context.Context, doubt string, failure error) error {
	err := fmt.Errorf("%w: %s; looking for the receipt: %s", contracts.ErrOutcomeUnknown, doubt, failure.Error())
	if ctx.Err() != nil {
		return fmt.Errorf("%w, after %w", err, ctx.Err())
	}
	return err
}
