package sqlconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
)

const (
	// minPatience is the least that a caller without a deadline waits for a pool that does not move.
	minPatience = 5 * time.Second
	// maxDeadConnections bounds how many dead idle connections one call goes through.
	maxDeadConnections = 256
)

// PoolOptions describes a [Pool].
type PoolOptions struct {
	Open func(context.Context) (Backend, error)
	// Size is the most connections that are open at once. Zero means that Open
	// borrows from another pool, which does the waiting and keeps the idle ones.
	Size int
	// IsLock means that a wait for a connection is a wait for the database's write lock.
	IsLock bool
}

// Pool hands out connections, first come, first served.
type Pool struct {
	PoolOptions
	slots    chan struct{} // one element for each connection in use
	epoch    atomic.Int64  // connections from an earlier one are not used again
	releases atomic.Int64
	closed   context.Context
	close    context.CancelFunc

	mu   sync.Mutex
	idle []*Conn
	open map[*Conn]struct{}
}

// NewPool returns a pool that has no connection yet.
func NewPool(opts PoolOptions) *Pool {
	p := &Pool{PoolOptions: opts, slots: make(chan struct{}, opts.Size), open: map[*Conn]struct{}{}}
	p.closed, p.close = context.WithCancel(context.Background())
	return p
}

// Acquire takes a connection and runs its first work, in one watched call. If
// the connection turns out to have died while idle, and no commit was sent on
// it, the work starts over on another. After a nil error the caller must
// release the connection.
func (p *Pool) Acquire(ctx context.Context, call Call, work func(*Conn) error) (*Conn, error) {
	for dead := 0; ; dead++ {
		c, err := p.take(ctx, call.lockTimeout())
		if err != nil {
			return nil, err
		}
		again, err := c.start(ctx, call, work)
		if err == nil {
			return c, nil
		}
		if !again || dead == maxDeadConnections {
			return nil, err
		}
	}
}

// start runs the first work of a connection, and releases it after a failure or a panic.
func (c *Conn) start(ctx context.Context, call Call, work func(*Conn) error) (again bool, err error) {
	failed := true
	defer func() {
		if failed {
			c.Release()
		}
	}()
	c.untouched = true
	err = c.Do(ctx, call, work)
	failed = err != nil
	return c.broken && c.untouched && c.reused && !errors.Is(err, contracts.ErrNotSupported), err
}

func (p *Pool) take(ctx context.Context, lockTimeout time.Duration) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if p.closed.Err() != nil {
		return nil, contracts.ErrClosed
	}
	if p.Size == 0 {
		patient, stop := p.patience(ctx, lockTimeout)
		defer stop()
		return p.connect(patient)
	}
	waited, err := p.awaitSlot(ctx, lockTimeout)
	if err != nil {
		return nil, err
	}
	c := p.takeIdle()
	if c == nil {
		if c, err = p.connect(ctx); err != nil {
			<-p.slots
			return nil, err
		}
	}
	if p.IsLock {
		c.waited = waited
	}
	return c, nil
}

func (p *Pool) awaitSlot(ctx context.Context, lockTimeout time.Duration) (time.Duration, error) {
	select {
	case p.slots <- struct{}{}:
		return 0, nil
	default:
	}
	start := time.Now()
	var expired <-chan time.Time
	if p.IsLock {
		timer := time.NewTimer(lockTimeout)
		defer timer.Stop()
		expired = timer.C
	} else {
		var stop func()
		ctx, stop = p.patience(ctx, lockTimeout)
		defer stop()
	}
	select {
	case p.slots <- struct{}{}:
		return time.Since(start), nil
	case <-expired:
		return 0, fmt.Errorf("%w: another writer held the database for %v", contracts.ErrLockTimeout, lockTimeout)
	case <-p.closed.Done():
		return 0, contracts.ErrClosed
	case <-ctx.Done():
		return 0, waitError(ctx)
	}
}

// stalledError is the end of a wait for a pool that does not move.
type stalledError time.Duration

func (e stalledError) Error() string {
	return fmt.Sprintf("%v: the pool is full, and no connection came free in %v; enlarge it (pool_max_conns), "+
		"or look for a call inside a transaction that does not use its context", contracts.ErrUnavailable, time.Duration(e))
}

func (stalledError) Unwrap() error { return contracts.ErrUnavailable }

func waitError(ctx context.Context) error {
	if stalled, ok := errors.AsType[stalledError](context.Cause(ctx)); ok {
		return stalled
	}
	return fmt.Errorf("waiting for a connection: %w", ctx.Err())
}

// patience gives a context without a deadline an end: when no connection has
// come free for a long while, its holders are probably waiting for this caller.
func (p *Pool) patience(ctx context.Context, lockTimeout time.Duration) (context.Context, func()) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	limit := max(minPatience, lockTimeout, 2*lockTimeout)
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

func (p *Pool) takeIdle() *Conn {
	for {
		p.mu.Lock()
		last := len(p.idle) - 1
		if last < 0 {
			p.mu.Unlock()
			return nil
		}
		c := p.idle[last]
		p.idle = slices.Delete(p.idle, last, last+1)
		p.mu.Unlock()
		if perishable, ok := c.backend.(Perishable); c.epoch == p.epoch.Load() && (!ok || !perishable.Stale()) {
			return c
		}
		p.discard(c)
	}
}

func (p *Pool) connect(ctx context.Context) (*Conn, error) {
	opening, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.closed, cancel)()
	epoch := p.epoch.Load()
	backend, err := p.Open(opening)
	if deadline, ok := ctx.Deadline(); ok && err != nil && !time.Now().Before(deadline) {
		<-ctx.Done() // a dialer has a timer of its own, which can fire before the context's
	}
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return nil, waitError(ctx)
	case p.closed.Err() != nil:
		return nil, contracts.ErrClosed
	default:
		return nil, err
	}
	c := newConn(p, backend)
	c.epoch, c.reused = epoch, p.Size == 0
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open[c] = struct{}{}
	return c, nil
}

// Release rolls back what is open, and gives the connection back to its pool.
func (c *Conn) Release() {
	c.Rollback()
	c.forgetCall()
	p := c.pool
	p.mu.Lock()
	keep := p.Size > 0 && c.clean() && c.epoch == p.epoch.Load() && p.closed.Err() == nil
	if keep {
		p.idle = append(p.idle, c)
	}
	p.mu.Unlock()
	if !keep {
		p.discard(c)
	}
	p.releases.Add(1)
	if p.Size > 0 {
		<-p.slots
	}
}

func (p *Pool) discard(c *Conn) {
	p.mu.Lock()
	delete(p.open, c)
	p.mu.Unlock()
	c.close()
}

// Renew has every present connection replaced before its next use.
func (p *Pool) Renew() { p.epoch.Add(1) }

// Close closes the idle connections and interrupts the calls on the others,
// which are closed as they are released.
func (p *Pool) Close() {
	p.mu.Lock()
	p.close()
	idle, open := p.idle, slices.Collect(maps.Keys(p.open))
	p.idle = nil
	p.mu.Unlock()
	var interrupts sync.WaitGroup
	for _, c := range open {
		interrupts.Go(func() { c.interrupt(anyCall, contracts.ErrClosed) })
	}
	for _, c := range idle {
		p.discard(c)
	}
	interrupts.Wait()
}
