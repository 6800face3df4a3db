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
	old, _ := errors.AsType[abandoned](doubt)
	switch mark, err := b.findOut(ctx, r.id, c.Locks.Timeout, old); {
	case err != nil:
		return unknown(ctx, cause, err)
	case mark != r.mark:
		return fmt.Errorf("%w: the work is not stored, because its commit failed: %s", contracts.ErrUnavailable, cause)
	default:
		return nil
	}
}

// commitInTime waits for the commit's answer for only half of the time that is
// left. A server that has vanished sends none, and the other half is for finding out.
func commitInTime(ctx context.Context, c *backend.Call) error {
	deadline, ok := ctx.Deadline()
	if !ok {
		return c.Commit(ctx)
	}
	shorter, cancel := context.WithTimeout(ctx, max(time.Until(deadline)/2, patience))
	defer cancel()
	err := c.Commit(shorter)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil && !errors.Is(err, contracts.ErrOutcomeUnknown) {
		return fmt.Errorf("%w: the commit took half of the time that was left, and was cancelled", contracts.ErrUnavailable)
	}
	return err
}

// confirmRepeat returns repeated once it is sure that a receipt which the call has met is there to stay.
func (b *Book) confirmRepeat(ctx context.Context, c *backend.Call, id adapters.Value, repeated error) error {
	switch mark, err := b.findOut(ctx, id, c.Locks.Timeout, nil); {
	case err != nil:
		return unknown(ctx, "an earlier call with this key may be stored", err)
	case mark.IsNull(): // it was forgotten meanwhile, or lost in a failover
		return fmt.Errorf("%w: another call had this key, and has left no receipt", contracts.ErrConflict)
	default:
		return repeated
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
