package engine

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/strategy"
)

// An absent row cannot be locked, so a pass reserves the keys that it may insert,
// before it locks their collection's rows. Work on one entity does so too. If its
// row could appear in spite of a reservation, a third writer might lock it, and the
// pass would wait for that writer while it holds rows that come later in the order.

// maxReserved is the most keys that a pass reserves, in all its collections. It is what
// PostgreSQL's shared lock table allows a transaction by default. For more, see queue.go.
const maxReserved = 64

// mayReserve reports whether reservations would be the first locks of the save's transaction.
// Later ones would add up without limit, and might be held by somebody who waits for its rows.
func (s *save) mayReserve() bool {
	return s.engine.hasRowLocks() && (s.joined == nil || !s.joined.tx.mayHoldLocks)
}

// noteInsert notes a key that the pass may insert.
func (g *lockGroup) noteInsert(key adapters.Key) {
	if !g.tooManyKeys() && !slices.ContainsFunc(g.inserts, func(noted adapters.Key) bool { return slices.Equal(noted, key) }) {
		g.inserts = append(g.inserts, key)
	}
}

func (g *lockGroup) tooManyKeys() bool { return g.reservedBefore+len(g.inserts) > maxReserved }

// shareReservations gives the groups, in lock order, their keys as long as all of a group's fit.
func shareReservations(groups []*lockGroup) {
	reserved := 0
	for _, g := range groups {
		if g.reservedBefore = reserved; !g.tooManyKeys() {
			reserved += len(g.inserts)
		}
	}
}

// reservations returns the keys that the pass reserves for a group.
func (g *lockGroup) reservations() []adapters.Key {
	if g.tooManyKeys() {
		return nil
	}
	return inKeyOrder(g.inserts)
}

// reserveSoleKey comes before the first write of a pass that has one entity, and so
// no lock step. Outside a transaction, the adapter reserves the key in the write itself.
func (s *save) reserveSoleKey(ctx context.Context) error {
	batchOfOneEntity := s.several() && s.Decision.Rule == strategy.RuleSingleEntity
	if !batchOfOneEntity && !s.oneByOne || s.sent || s.wave.generatesKeys || !s.mayReserve() {
		return nil
	}
	// Only an atomic pass goes on to further operations on its entity.
	if !s.wave.tasks[0].mayInsert() && (!s.plan.atomic || !s.anyTask((*task).mayInsert)) {
		return nil
	}
	op := &s.wave.ops[0]
	return s.get(ctx, true, adapters.GetRequest{
		Schema: op.Schema, Reserve: []adapters.Key{op.Key()}, Lock: true, LockTimeout: s.waitLimit(),
		Yield: yieldsNothing,
	})
}

// yieldsNothing is the Yield of a request that has no keys to read.
func yieldsNothing(adapters.Record) error { return nil }
