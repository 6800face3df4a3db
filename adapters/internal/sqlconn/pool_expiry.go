package sqlconn

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/puddle/v2"
)

// A sweep closes the idle connections that have expired. The interval is a quarter of the shorter limit, within these bounds.
const (
	minSweepInterval = 10 * time.Millisecond
	maxSweepInterval = time.Minute
)

// expiry returns when a connection that is opened now will be too old. That is up to a
// tenth before MaxLifetime, so that connections opened together are not replaced together.
func (p *Pool) expiry() time.Time {
	lifetime := p.opts.MaxLifetime
	if lifetime == 0 {
		return time.Time{}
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

// scheduleSweep keeps a timer set while there is a connection that can expire. It needs p.mu.
func (p *Pool) scheduleSweep() {
	if p.nextSweep != nil || len(p.open) == 0 || p.closed.Err() != nil || p.opts.MaxLifetime == 0 && p.opts.MaxIdleTime == 0 {
		return
	}
	interval := maxSweepInterval
	for _, limit := range []time.Duration{p.opts.MaxLifetime, p.opts.MaxIdleTime} {
		if limit > 0 {
			interval = min(interval, max(limit/4, minSweepInterval))
		}
	}
	p.nextSweep = time.AfterFunc(interval, func() {
		p.sweep()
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
