package locking

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
)

// maxReserved is the most keys that a transaction reserves, in all its collections.
// It is what PostgreSQL's shared lock table allows a transaction by default.
const maxReserved = 64

// mayReserve reports whether reservations would come first in the transaction. Later ones
// would add up without limit, and might be held by somebody who waits for its rows.
func mayReserve(s Session, w Work) bool {
	held := s.Held()
	return held != nil && (w.Undo >= LocksOnly || !held.some)
}

// Insert adds a key that the work may insert.
func (g *Group) Insert(key adapters.Key) {
	if !g.TooManyInserts() && !slices.ContainsFunc(g.inserts, func(known adapters.Key) bool { return slices.Equal(known, key) }) {
		g.inserts = append(g.inserts, key)
	}
}

// TooManyInserts reports whether the group's keys cannot all be reserved, so that none is.
func (g *Group) TooManyInserts() bool { return g.reservedBefore+len(g.inserts) > maxReserved }

func (s Set) dropInserts() {
	for _, g := range s {
		g.inserts = nil
	}
}

// shareReservations gives the groups, in lock order, their keys as long as all of a group's fit.
func (s Set) shareReservations() {
	reserved := 0
	for _, g := range s {
		if g.reservedBefore = reserved; !g.TooManyInserts() {
			reserved += len(g.inserts)
		}
	}
}

func (g *Group) reservations() []adapters.Key {
	if g.TooManyInserts() {
		return nil
	}
	return InOrder(g.inserts)
}

// Reserve takes the place of [Policy.Acquire] for a transaction that writes one entity and may insert it.
// Even that must reserve its key. Otherwise the row could appear in spite of another's reservation, a
// third writer could lock it, and the one with the reservation would wait for that writer out of order.
func (p *Policy) Reserve(ctx context.Context, s Session, w Work, schema *adapters.Schema, key adapters.Key) error {
	if !mayReserve(s, w) {
		return nil
	}
	return s.Get(ctx, adapters.GetRequest{Schema: schema, Reserve: []adapters.Key{key}, Lock: true, LockTimeout: p.Limit(), Yield: yieldsNothing})
}

// yieldsNothing is the Yield of a request that has no keys to read.
func yieldsNothing(adapters.Record) error { return nil }
