package locking

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Work with too many keys to reserve could deadlock over its inserts. So it waits
// only briefly for any lock, and gives way if that is not enough: its transaction
// is undone and repeated. The repeat joins its collection's queue, in which such
// work runs one at a time. So large batches run side by side until they meet.

const (
	// ShortWait is well below the second after which PostgreSQL looks for a deadlock.
	ShortWait = 200 * time.Millisecond
	// maxGiveWays keeps a lock that is held for long from costing many transactions.
	maxGiveWays = 3
)

// queue makes a large batch wait for the batches ahead of it. They may have other
// keys, so it stops waiting and goes ahead when a tenth of its time is left.
func (p *Policy) queue(ctx context.Context, s Session, w Work, g *Group) error {
	hasMetOthers := p.gaveWay > 0 || w.Attempt > 1
	if !g.TooManyInserts() || !hasMetOthers && w.Undo != LocksOnly { // LocksOnly work cannot give way later, so it queues at once
		return nil
	}
	left := p.Limit()
	return s.Get(ctx, adapters.GetRequest{
		Schema: g.Collection.Schema, Queue: true, Lock: true, LockTimeout: left - left/10, Yield: yieldsNothing,
	})
}

func (p *Policy) canAffordToGiveWay(w Work) bool {
	return w.Undo == Everything && p.gaveWay < maxGiveWays && p.Limit() > ShortWait
}

// MustGiveWay reports whether an error is only the end of a short wait, and so no failure.
func (p *Policy) MustGiveWay(err error) bool {
	return p.shortWaits && errors.Is(err, contracts.ErrLockTimeout)
}

// Repeat is called when a transaction that ended with err has been undone, and is to
// run again as part of the same attempt.
func (p *Policy) Repeat(err error) {
	if p.MustGiveWay(err) {
		p.gaveWay++
	}
	p.shortWaits = false
}
