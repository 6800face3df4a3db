package sqlconn

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/repokit/repokit/contracts"
)

// maxDeadConnections bounds how many dead idle connections one call goes through.
const maxDeadConnections = 256

// PoolOptions describes a [Pool].
type PoolOptions struct {
	// Open connects, on the goroutine and under the context of the call that needs the connection.
	Open func(context.Context) (Driver, Dialect, error)
	// Size is the most connections that are open at once. Zero means that Open
	// borrows from another pool, which does the waiting and keeps the idle ones.
	Size int
	// IsLock means that a wait for a connection is a wait for the database's write lock.
	IsLock bool
	// MaxLifetime is the age at which a connection is no longer handed out, and
	// MaxIdleTime how long an unused one is kept. Zero means no limit.
	MaxLifetime, MaxIdleTime time.Duration
	// Jitter is the most that is added to a connection's lifetime. If it is zero, up to a tenth is taken off instead.
	Jitter time.Duration
	// SweepInterval is the time between two sweeps. Zero derives it from the two limits.
	SweepInterval time.Duration
	// MinOpen and MinIdle are how many connections each sweep leaves open, and how many of them unused.
	MinOpen, MinIdle int
	// MaxWait bounds a caller's wait for a full pool. Zero leaves that to its context.
	MaxWait time.Duration
}

// Pool hands out connections, first come, first served. It never closes one that a caller holds.
//
// puddle queues the callers, limits the size and keeps the idle connections. Its resources are
// slots, which this type fills and empties, because puddle connects and closes in the background:
// a connect would outlive its caller's context, and Close would wait for connections that are held.
type Pool struct {
	opts     PoolOptions
	slots    *puddle.Pool[*slot] // nil if connections are borrowed
	epoch    atomic.Int64        // Renew advances it; connections from an earlier epoch are not used again
	releases atomic.Int64
	closed   context.Context
	close    context.CancelFunc

	// writeLock is nil unless IsLock is set. Writers queue here, ahead of puddle,
	// whose wait needs a context with the lock timeout and so costs several allocations.
	writeLock chan struct{}
	timers    sync.Pool // of the writers that have waited; a new timer takes three allocations

	sweeping sync.Mutex // held while idle connections are being closed or opened

	mu        sync.Mutex
	open      map[*Conn]struct{}
	nextSweep *time.Timer // nil unless a sweep is due
	swept     bool        // a sweep has been due before
}

// slot is a place for one connection. Whoever has acquired it from puddle owns its fields.
type slot struct {
	conn    *Conn // nil if the slot is empty
	epoch   int64
	expires time.Time // zero without a MaxLifetime
}

// cancelled is a context that keeps puddle's TryAcquire from making a slot in the background.
var cancelled = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// NewPool returns a pool that has no connection yet.
func NewPool(opts PoolOptions) *Pool {
	p := &Pool{opts: opts, open: map[*Conn]struct{}{}}
	p.closed, p.close = context.WithCancel(context.Background())
	if opts.Size > 0 {
		p.slots, _ = puddle.NewPool(&puddle.Config[*slot]{ // fails only for a size below 1
			MaxSize:     int32(opts.Size),
			Constructor: p.newSlot,
			Destructor:  func(*slot) {},
		})
	}
	if opts.IsLock {
		p.writeLock = make(chan struct{}, opts.Size)
	}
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

func (p *Pool) take(ctx context.Context, lockTimeout time.Duration) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if p.closed.Err() != nil {
		return nil, contracts.ErrClosed
	}
	if p.slots == nil {
		return p.borrow(ctx, lockTimeout)
	}
	waited, err := p.lock(ctx, lockTimeout)
	if err != nil {
		return nil, err
	}
	held, err := p.slots.TryAcquire(cancelled)
	if err != nil {
		if held, err = p.await(ctx, lockTimeout); err != nil {
			p.leave()
			return nil, err
		}
	}
	if held, err = p.fill(ctx, held); err != nil {
		p.giveUp(held)
		return nil, err
	}
	c := held.Value().conn
	c.slot, c.waited = held, waited
	return c, nil
}

func (p *Pool) borrow(ctx context.Context, lockTimeout time.Duration) (*Conn, error) {
	ctx, stop := p.detectStall(ctx, lockTimeout)
	defer stop()
	c, err := p.connect(ctx)
	if err == nil {
		c.unverified = true
	}
	return c, err
}

// fill returns a slot that holds a usable connection: the given one, another idle one in exchange,
// or a slot with a new connection. The caller always keeps a slot, and so its place in the queue.
func (p *Pool) fill(ctx context.Context, held *puddle.Resource[*slot]) (*puddle.Resource[*slot], error) {
	for !p.usable(held) {
		p.empty(held.Value())
		other, err := p.slots.TryAcquire(cancelled)
		if err != nil {
			return held, p.connectSlot(ctx, held.Value())
		}
		held.Hijack()
		held = other
	}
	return held, nil
}

func (p *Pool) connectSlot(ctx context.Context, s *slot) (err error) {
	s.epoch, s.expires = p.epoch.Load(), p.expiry()
	s.conn, err = p.connect(ctx)
	return err
}

func (p *Pool) usable(held *puddle.Resource[*slot]) bool {
	c := held.Value().conn
	return c != nil && !p.expired(held) && !c.driver.Stale()
}

func (p *Pool) connect(ctx context.Context) (*Conn, error) {
	opening, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.closed, cancel)()
	d, dialect, err := p.opts.Open(opening)
	if deadline, ok := ctx.Deadline(); ok && err != nil && !time.Now().Before(deadline) {
		<-ctx.Done() // a dialer has a timer of its own, which can fire before the context's
	}
	if err != nil {
		return nil, p.waitError(ctx, err)
	}
	c := newConn(p, d, dialect)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open[c] = struct{}{}
	p.scheduleSweep()
	return c, nil
}

// idleTime returns how long a connection that the caller holds had been unused before.
func (p *Pool) idleTime(c *Conn) time.Duration {
	if c.slot == nil {
		return math.MaxInt64 // the other pool does not say
	}
	return c.slot.IdleDuration()
}

// put takes a connection back, and closes it unless it can serve another caller.
func (p *Pool) put(c *Conn) {
	p.releases.Add(1)
	held := c.slot
	if held == nil {
		p.discard(c)
		return
	}
	if s := held.Value(); !c.clean() || s.epoch != p.epoch.Load() {
		p.empty(s)
	}
	p.giveUp(held)
}

// giveUp hands a slot to the next caller.
func (p *Pool) giveUp(held *puddle.Resource[*slot]) {
	held.Release()
	p.leave()
}

// leave ends a caller's hold on a slot, or its wait for one. Close cannot reach
// a slot that is held or promised to a waiter, so the caller sweeps in its place.
func (p *Pool) leave() {
	p.unlock()
	if p.closed.Err() != nil {
		p.sweep()
	}
}

func (p *Pool) empty(s *slot) {
	if s.conn != nil {
		p.discard(s.conn)
		s.conn = nil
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
	if p.nextSweep != nil {
		p.nextSweep.Stop()
	}
	open := slices.Collect(maps.Keys(p.open))
	p.mu.Unlock()
	var interrupts sync.WaitGroup
	for _, c := range open {
		interrupts.Go(func() { c.watch.interrupt(anyCall, contracts.ErrClosed) })
	}
	if p.slots != nil {
		p.sweep()
	}
	interrupts.Wait()
}
