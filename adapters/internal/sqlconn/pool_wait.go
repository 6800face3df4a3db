package sqlconn

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/repokit/repokit/contracts"
)

// minStall is the least that a caller without a deadline waits for a pool in which nothing comes free.
const minStall = 5 * time.Second

// lock takes the write lock, if the pool stands for one, and returns how long that took.
func (p *Pool) lock(ctx context.Context, timeout time.Duration) (time.Duration, error) {
	if p.writeLock == nil {
		return 0, nil
	}
	select {
	case p.writeLock <- struct{}{}:
		return 0, nil
	default:
	}
	start := time.Now()
	timer, reused := p.timers.Get().(*time.Timer)
	if reused {
		timer.Reset(timeout)
	} else {
		timer = time.NewTimer(timeout)
	}
	defer p.timers.Put(timer)
	defer timer.Stop()
	select {
	case p.writeLock <- struct{}{}:
		return time.Since(start), nil
	case <-timer.C:
		return 0, fmt.Errorf("%w: another writer held the database for %v", contracts.ErrLockTimeout, timeout)
	case <-p.closed.Done():
		return 0, contracts.ErrClosed
	case <-ctx.Done():
		return 0, p.waitError(ctx, ctx.Err())
	}
}

func (p *Pool) unlock() {
	if p.writeLock != nil {
		<-p.writeLock
	}
}

// await queues for a slot.
func (p *Pool) await(ctx context.Context, lockTimeout time.Duration) (*puddle.Resource[*slot], error) {
	ctx, stop := p.detectStall(ctx, lockTimeout)
	defer stop()
	if limit := p.opts.MaxWait; limit > 0 {
		ctx, stop = context.WithTimeoutCause(ctx, limit, stalledError(limit))
		defer stop()
	}
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.closed, cancel)()
	held, err := p.slots.Acquire(waiting)
	if err != nil {
		return nil, p.waitError(ctx, err)
	}
	return held, nil
}

// waitError explains a failure to get a connection by the end of ctx or of the pool, or else returns err.
func (p *Pool) waitError(ctx context.Context, err error) error {
	stalled, isStall := errors.AsType[stalledError](context.Cause(ctx))
	switch {
	case isStall:
		return stalled
	case ctx.Err() != nil:
		return fmt.Errorf("waiting for a connection: %w", ctx.Err())
	case p.closed.Err() != nil:
		return contracts.ErrClosed
	}
	return err
}

// stalledError ends the wait for a pool in which no connection has come free for this long, or none for this caller.
type stalledError time.Duration

func (e stalledError) Error() string {
	return fmt.Sprintf("%v: the pool is full, and no connection came free in %v; enlarge it (pool_max_conns), "+
		"or look for a call inside a transaction that does not use its context", contracts.ErrUnavailable, time.Duration(e))
}

func (stalledError) Unwrap() error { return contracts.ErrUnavailable }

// detectStall ends a context that has no deadline once no connection has come free
// for a long while. By then the holders are probably waiting for this caller.
func (p *Pool) detectStall(ctx context.Context, lockTimeout time.Duration) (context.Context, func()) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	limit := max(minStall, lockTimeout, 2*lockTimeout) // the product may overflow
	go func() {
		for seen := int64(-1); seen != p.releases.Load(); {
			seen = p.releases.Load()
			select {
			case <-ctx.Done():
				return
			case <-time.After(limit):
			}
		}
		cancel(stalledError(limit))
	}()
	return ctx, func() { cancel(nil) }
}
