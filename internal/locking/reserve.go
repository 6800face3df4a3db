package locking

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
)

// mayReserve reports whether reservations would be the transaction's first locks. Later reservations would
// add up without limit, and could deadlock with a writer that holds the key and waits for this transaction's rows.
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
func (g *Group) TooManyInserts() bool { return g.reservedBefore+len(g.inserts) > maxNames }

func (s Set) dropInserts() {
	for _, g := range s {
		g.inserts = nil
	}
}

// shareReservations divides maxNames among the groups, in lock order. A group reserves all its keys or none.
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
// Without a reservation, it could insert a key that a batch has reserved. A third writer
// could then lock the new row, and the batch would wait for that writer out of order.
func (p *Policy) Reserve(ctx context.Context, s Session, w Work, schema *adapters.Schema, key adapters.Key) error {
	if !mayReserve(s, w) {
		return nil
	}
	s.Held().reserve(1)
	return s.Get(ctx, adapters.GetRequest{Schema: schema, Reserve: []adapters.Key{key}, Lock: true, LockTimeout: p.Limit(), Yield: yieldsNothing})
}

// yieldsNothing is the Yield of a request that has no keys to read.
func yieldsNothing(adapters.Record) error { return nil }
