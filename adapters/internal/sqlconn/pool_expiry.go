package sqlconn

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/puddle/v2"
)

// A sweep closes the idle connections that have expired. By default the interval is a quarter of the shorter limit, within these bounds.
const (
	minSweepInterval = 10 * time.Millisecond
	maxSweepInterval = time.Minute
)

// expiry returns when a connection that is opened now will be too old. That differs a little
// from MaxLifetime, so that connections opened together are not replaced together.
func (p *Pool) expiry() time.Time {
	lifetime := p.opts.MaxLifetime
	switch {
	case lifetime == 0:
		return time.Time{}
	case p.opts.Jitter > 0:
		return time.Now().Add(lifetime).Add(rand.N(p.opts.Jitter))
	}
	return time.Now().Add(lifetime - rand.N(lifetime/10+1))
}

// expired reports whether a slot's connection is too old, has been idle too long, or dates from before Renew.
func (p *Pool) expired(held *puddle.Resource[*slot]) bool {
	s := held.Value()
	return s.epoch != p.epoch.Load() ||
		p.opts.MaxLifetime > 0 && time.Until(s.expires) <= 0 ||
		p.opts.MaxIdleTime > 0 && held.IdleDuration() >= p.opts.MaxIdleTime
}

// scheduleSweep keeps a timer set while there is a connection that can expire, or a minimum to keep. It needs p.mu.
func (p *Pool) scheduleSweep() {
	hasMinimum := p.opts.MinOpen > 0 || p.opts.MinIdle > 0
	mayExpire := len(p.open) > 0 && (p.opts.MaxLifetime > 0 || p.opts.MaxIdleTime > 0)
	if p.nextSweep != nil || p.closed.Err() != nil || !hasMinimum && !mayExpire {
		return
	}
	interval := maxSweepInterval
	for _, limit := range []time.Duration{p.opts.MaxLifetime, p.opts.MaxIdleTime} {
		if limit > 0 {
			interval = min(interval, max(limit/4, minSweepInterval))
		}
	}
	if interval = cmp.Or(p.opts.SweepInterval, interval); hasMinimum && !p.swept {
		interval = 0
	}
	p.swept = true
	p.nextSweep = time.AfterFunc(max(interval, minSweepInterval), func() {
		p.sweep()
		p.topUp()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.nextSweep = nil
		p.scheduleSweep()
	})
}

// sweep closes the idle connections that have expired, or all of them once the pool is closed.
func (p *Pool) sweep() {
	p.sweeping.Lock()
	defer p.sweeping.Unlock()
	var unwanted []*puddle.Resource[*slot]
	// The least recently used go back first, so that they stay at the bottom of the stack and can expire.
	for _, held := range slices.Backward(p.slots.AcquireAllIdle()) {
		if held.Value().conn == nil || p.closed.Err() != nil || p.expired(held) {
			unwanted = append(unwanted, held)
		} else {
			held.ReleaseUnused()
		}
	}
	for _, held := range unwanted {
		p.empty(held.Value())
		held.Hijack()
	}
}

// connected is the key of a context under which a new slot comes with its connection.
type connected struct{}

// newSlot is puddle's constructor.
func (p *Pool) newSlot(ctx context.Context) (*slot, error) {
	s := new(slot)
	if ctx.Value(connected{}) != nil {
		return s, p.connectSlot(ctx, s)
	}
	return s, ctx.Err()
}

// topUp opens connections until the pool has its minimum or is full. After a failure, the next sweep tries again.
func (p *Pool) topUp() {
	p.sweeping.Lock() // Close waits for it
	defer p.sweeping.Unlock()
	ctx := context.WithValue(p.closed, connected{}, true)
	for ctx.Err() == nil {
		now := p.slots.Stat()
		enough := int(now.TotalResources()) >= p.opts.MinOpen && int(now.IdleResources()) >= p.opts.MinIdle
		if enough || p.slots.CreateResource(ctx) != nil {
			return
		}
	}
}
