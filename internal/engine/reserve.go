package engine

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// An absent row cannot be locked, so a pass reserves the keys that it may insert,
// before it locks their collection's rows. Work on one entity does so too. If its
// row could appear in spite of a reservation, a third writer might lock it, and the
// pass would wait for that writer while it holds rows that come later in the order.
//
// A pass with too many keys reserves none, and gives way if a write has to wait.
// The next one reserves the collection as a whole. So large batches run side by
// side until they meet, and then take turns.

const (
	// maxReserved is the most keys of a collection that a pass reserves. It is what
	// PostgreSQL's shared lock table allows a transaction by default.
	maxReserved = 64
	// patience is well below the second after which PostgreSQL looks for a deadlock.
	patience = 200 * time.Millisecond
)

// wholeCollection is the reservation that stands for too many keys.
var wholeCollection = []adapters.Key{{}}

// mayReserve reports whether reservations would be the first locks of the save's transaction.
// Later ones would add up without limit, and might be held by somebody who waits for its rows.
func (s *save) mayReserve() bool {
	return s.engine.hasRowLocks() && (s.joined == nil || !s.joined.tx.mayHoldLocks)
}

// mayInsert notes a row that the pass may insert.
func (g *lockGroup) mayInsert(r *row) {
	if !r.reserved && !g.tooManyKeys() {
		r.reserved, g.inserts = true, append(g.inserts, r.key)
	}
}

func (g *lockGroup) tooManyKeys() bool { return len(g.inserts) > maxReserved }

// reservations returns what the pass reserves for a group.
func (s *save) reservations(g *lockGroup) []adapters.Key {
	switch {
	case !g.tooManyKeys():
		return inKeyOrder(g.inserts)
	case s.takesTurns():
		return wholeCollection
	default:
		return nil
	}
}

// takesTurns reports whether a large batch has met another, or could not afford to.
func (s *save) takesTurns() bool {
	return s.gaveWay || s.attempt(s.tx) > 1 || s.joined == nil && !s.mayChangeAgain()
}

// mayGiveWay reports whether the rest of a pass with too many keys is to wait only briefly.
func (s *save) mayGiveWay() bool {
	return s.joined == nil && !s.takesTurns() && s.lockTimeLeft() > patience
}

// givesWay reports whether an error only means that the pass has run out of patience.
func (c *call) givesWay(err error) bool {
	return c.impatient && errors.Is(err, contracts.ErrLockTimeout)
}

// reserveSoleKey comes before the first write of a pass that has one entity, and so
// no lock step. Outside a transaction, the adapter reserves the key in the write itself.
func (s *save) reserveSoleKey(ctx context.Context) error {
	sole := s.oneByOne || s.several() && s.Decision.Rule == strategy.RuleSingleEntity
	if !sole || s.sent || s.wave.generatesKeys || !s.mayReserve() {
		return nil
	}
	// Only an atomic pass goes on to further operations on its entity.
	if !s.wave.tasks[0].mayInsert() && (!s.plan.atomic || !s.anyTask((*task).mayInsert)) {
		return nil
	}
	op := &s.wave.ops[0]
	return s.get(ctx, true, adapters.GetRequest{
		Schema: op.Schema, Reserve: []adapters.Key{op.Key()}, Lock: true, LockTimeout: s.lockTimeLeft(),
		Yield: func(adapters.Record) error { return nil },
	})
}
