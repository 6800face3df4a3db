// Package locking is the lock policy: what work locks and in which order, for how long
// it waits, and when it gives way. A [Policy] reaches the database only through a [Session].
//
// A read that decides what a transaction writes must stay true until the commit. So it locks its
// rows, and its question too, which stands for the rows that are not there. These rules serve the
// other aim, that no two transactions wait for each other:
//
//  1. Order. Work that knows its rows in advance locks them in one step, by
//     collection and then by key.
//  2. Reserve. An absent row cannot be locked, so a key that may be inserted is
//     reserved, before its collection's rows are locked. A transaction reserves
//     only with its first locks.
//  3. Queue. Batches with too many keys to reserve run side by side until one has to wait.
//     That batch starts over behind a lock that admits one such batch at a time.
//  4. Give way. Work that would have to wait out of order frees its locks and starts over, if
//     it can. An application's transaction cannot, so it waits, and fails only if that closes a cycle.
//  5. Prelock. Its next attempt first locks, in order, what the earlier ones have [Asked] for.
//
// Questions, reservations and the application's own locks are all locks on names, and share one bound.
// All the waits of one attempt, its fresh starts included, share one lock timeout.
//
// A write that asks nothing does not wait for a question. [Absence] guards against it: it
// runs the engine's queries on the adapter's session, and remembers the keys that they miss.
package locking

import (
	"context"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
)

// Session is the transaction in which a call takes its locks.
type Session interface {
	// Held returns the policy's state for the transaction, or nil if no row can be locked.
	Held() *Held
	// Get makes a locking read. The session tells the policy how long that took.
	Get(ctx context.Context, req adapters.GetRequest) error
	// Savepoint pushes a savepoint.
	Savepoint(ctx context.Context) error
	// DropSavepoint pops it, and keeps the locks taken since unless it returns an error.
	DropSavepoint(ctx context.Context) error
	// Unlock frees the locks taken since the newest savepoint, which stays, or all locks if there is none.
	// With [Held.KeepsRowLocks] it always undoes the whole transaction, and keeps only its savepoints.
	Unlock(ctx context.Context) error
}

// Work describes what needs the locks.
type Work struct {
	Undo Undo
	// Attempt is above 1 after a lost race.
	Attempt int
	// Lent means that raw SQL, from any goroutine, may run in the transaction between the steps of the
	// work. A query then sets no savepoint, since going back to it would undo its writes.
	Lent bool
}

// Undo says how much of some work can be rolled back and repeated.
type Undo uint8

const (
	// Nothing is for work that is part of an application's transaction.
	Nothing Undo = iota
	// ToSavepoint is for work that has just set its own savepoint in an application's transaction.
	ToSavepoint
	// LocksOnly is for work with a transaction of its own, whose change functions may run only once.
	LocksOnly
	// Everything is for any other work with a transaction of its own.
	Everything
)

// Policy applies the rules to one call of the public API.
type Policy struct {
	// Timeout is the call's lock timeout.
	Timeout time.Duration

	waited     time.Duration // by this attempt
	shortWaits bool          // the present transaction gives way if it has to wait; see queue.go
	gaveWay    int           // how often the call has given way after a short wait
}

// Waited counts a wait for locks against the timeout.
func (p *Policy) Waited(d time.Duration) { p.waited += d }

// Renew starts a new attempt, which has the whole timeout again.
func (p *Policy) Renew() { p.waited, p.shortWaits = 0, false }

// Limit returns how long the next call to the adapter may wait for locks.
func (p *Policy) Limit() time.Duration {
	if p.shortWaits {
		return ShortWait
	}
	return p.Left()
}

// Left returns what the attempt has left of its timeout.
func (p *Policy) Left() time.Duration {
	// It moves in coarse steps, because an adapter may pay a round trip for each new value.
	step := max(100*time.Millisecond, p.Timeout/50)
	return max(p.Timeout-p.waited.Truncate(step), min(p.Timeout, step))
}

// Acquire is the step in which work locks all its rows. It has rows read each group,
// in lock order. If it gives way, it starts over with the first group.
func (p *Policy) Acquire(ctx context.Context, s Session, w Work, set Set, rows Rows) error {
	if slices.ContainsFunc(set, func(g *Group) bool { return g.Lock }) {
		if err := p.prelockRows(ctx, s); err != nil {
			return err
		}
	}
	set.sort()
	if !mayReserve(s, w) {
		set.dropInserts()
	}
	set.shareReservations()
	err := p.givingWay(ctx, s, canUnlock(s, w), func(mayReplay bool) error {
		for _, g := range set {
			if err := p.queue(ctx, s, w, g); err != nil {
				return err
			}
			if err := p.acquireGroup(ctx, s, w, g, mayReplay, rows); err != nil {
				return err
			}
		}
		return nil
	})
	p.shortWaits = err == nil && slices.ContainsFunc(set, (*Group).TooManyInserts) && p.canAffordToGiveWay(w)
	return err
}

func (p *Policy) acquireGroup(ctx context.Context, s Session, w Work, g *Group, mayReplay bool, rows Rows) error {
	req := p.Request(g)
	req.MayReplay = mayReplay && req.Lock
	switch {
	case len(req.Keys) == 0 && len(req.Reserve) == 0:
		return nil
	case !req.Lock || w.Undo >= LocksOnly: // work with a transaction of its own takes no locks but these
		return rows.Read(ctx, g.Collection, req)
	}
	s.Held().reserve(len(req.Reserve))
	return p.read(ctx, s, Reading{Work: w, Collection: g.Collection}, req, rows)
}

// Request returns the request for a group, without a Yield. Work that needs
// another row after Acquire calls Request itself, and so locks out of order.
func (p *Policy) Request(g *Group) adapters.GetRequest {
	req := adapters.GetRequest{
		Schema: g.Collection.Schema, KeysOnly: !g.Records, Lock: g.Lock, Reserve: g.reservations(), LockTimeout: p.Limit(),
	}
	req.Keys, req.Intents = g.inOrder()
	return req
}
