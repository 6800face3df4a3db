package locking

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// isNative reports whether only the adapter can tell which keys are in the range.
func (r *keyRange) isNative() bool {
	return filter.HasNativeKey(r.schema) && (r.where.Op != query.OpAll || r.after != nil || r.last != nil)
}

// outside returns a condition that holds for the keys that are not in the range.
func (r *keyRange) outside() adapters.Condition {
	not := func(c adapters.Condition) adapters.Condition {
		return adapters.Condition{Op: query.OpNot, Conditions: []adapters.Condition{c}}
	}
	ways := []adapters.Condition{not(r.where)}
	if r.after != nil {
		ways = append(ways, filter.NotPast(r.ordering[:r.schema.KeyColumns], r.after))
	}
	if r.last != nil {
		ways = append(ways, not(filter.NotPast(r.ordering[:r.schema.KeyColumns], r.last)))
	}
	return adapters.Condition{Op: query.OpOr, Conditions: ways}
}

// Settle lets Has answer for a key that may be in a range which was read with native comparison. It asks
// whether the key's row is outside each such range. If not, the row is absent or was added after the read.
func (a *Absence) Settle(ctx context.Context, c *collection.Collection, key adapters.Key, m Matcher) error {
	if a == nil || len(a.ranges) == 0 {
		return nil
	}
	hash, unseen := hashOf(c, key), a.log.LastUnseenWrite()
	if _, known := a.keys[hash]; known || a.log.LastWrite(c, key) > 0 {
		return nil
	}
	for i := range a.ranges {
		r := &a.ranges[i]
		if r.writes < unseen || !r.isOf(c, key) || !r.isNative() {
			continue
		}
		outside, err := m.Matches(ctx, r.schema, r.outside(), key)
		if err != nil {
			return err
		}
		if !outside {
			a.addAbsent(c, hash)
			a.log.OnRollBack(func(bool) { delete(a.keys, hash) }) // the range may go, and its rows come back
			return nil
		}
	}
	return nil
}

// Matcher is the transaction that [Absence.Settle] asks.
type Matcher interface {
	// Matches reports whether the record with a key is stored and matches a condition.
	Matches(ctx context.Context, schema *adapters.Schema, where adapters.Condition, key adapters.Key) (bool, error)
}
