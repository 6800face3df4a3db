package pgdialect

import (
	"sync/atomic"
	"time"
)

// A transaction cannot look for a cycle while it waits. But each wait that it breaks off costs it its place in the lock's
// queue, and puts an error in the server's log. So its waits are very short only while cycles are actually being found.
const (
	// For eagerFor after a cycle, a wait lasts eagerWait, or a part of what the transaction has waited so far.
	eagerFor, eagerWait, eagerPart = time.Second, time.Millisecond, 8
	// Otherwise it lasts steadyWait while the lock stays in the same hands. When the queue moves it grows, so that the
	// transaction gets to the front. It also grows behind a holder that cannot be seen, until the server looks for a deadlock.
	steadyWait, waitGrowth = 50 * time.Millisecond, 4
)

// lastCycle is when this process last found a cycle, or nil.
var lastCycle atomic.Pointer[time.Time]

// pace gives the lengths of one statement's waits.
type pace struct {
	start  time.Time
	wait   time.Duration // the last one that was not eager
	holder string        // of the lock at that time
}

func newPace() pace { return pace{start: time.Now()} }

func (p *pace) next(holder string) time.Duration {
	waited := time.Since(p.start)
	if last := lastCycle.Load(); last != nil && time.Since(*last) < eagerFor && waited < eagerFor {
		return max(eagerWait, waited/eagerPart)
	}
	if p.wait *= waitGrowth; p.wait == 0 || holder == p.holder && holder != "" {
		p.wait = steadyWait
	}
	p.holder = holder
	return p.wait
}
