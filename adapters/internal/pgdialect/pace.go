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
	// Otherwise it lasts steadyWait while the lock stays in the same hands. Once the queue has moved, it is many times what the transaction
	// has waited, so that it gets to the front. The same goes for a holder that cannot be seen, so that the server gets to look for a deadlock.
	steadyWait, patientTimes = 50 * time.Millisecond, 8
)

// lastCycle is when this process last found a cycle, or nil.
var lastCycle atomic.Pointer[time.Time]

// pace gives the lengths of one statement's waits.
type pace struct {
	start   time.Time
	looked  bool
	holder  string // of the lock at the first look
	patient bool
}

func (p *pace) next(holder string) time.Duration {
	if !p.looked {
		p.looked, p.holder = true, holder
	} else if holder != p.holder || holder == "" {
		p.patient = true
	}
	switch last, waited := lastCycle.Load(), time.Since(p.start); {
	case last != nil && time.Since(*last) < eagerFor && waited < eagerFor:
		return max(eagerWait, waited/eagerPart)
	case p.patient:
		return max(steadyWait, waited*patientTimes)
	default:
		return steadyWait
	}
}
