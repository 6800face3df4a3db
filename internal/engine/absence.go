package engine

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/decimal"
)

// absence holds the keys that a transaction has looked for in vain. An absent
// row cannot be locked, so an Upsert of such a key may only insert.
type absence struct {
	// keys is true for a key that was absent, and false for one that was found in one of the ranges.
	keys   map[keyHash]bool
	ranges []keyRange
	found  int // how many keys the ranges have added
	// despite holds, for a key that was absent although the transaction had written it, the position of that write.
	despite map[keyHash]int
}

// keyHash stands for an entity, in a fraction of the memory.
type keyHash uint64

func (c *Collection) hash(key adapters.Key) keyHash {
	return keyHash(maphash.Comparable(keySeed, c.id(key)))
}

// keyRange is a filter on the key alone, all of whose matches were read: of those between two places, if it was a page.
type keyRange struct {
	schema      *adapters.Schema
	where       adapters.Condition
	ordering    []adapters.Order
	after, last []adapters.Value // nil for an open end
	writes      int              // the length of the write log then
}

func (r *keyRange) holds(c *Collection, key adapters.Key) bool {
	record := adapters.Record(key)
	return r.schema.Collection == c.name() && r.schema.KeyColumns == len(key) && r.where.Match(record) && !r.mayMisjudge(key) &&
		(r.after == nil || isPast(r.schema, r.ordering, record, r.after)) &&
		(r.last == nil || !isPast(r.schema, r.ordering, record, r.last))
}

// mayMisjudge reports whether the database may see a key otherwise than the engine.
func (r *keyRange) mayMisjudge(key adapters.Key) bool {
	for i, v := range key {
		if maySortAsNumber(v) && !r.schema.Columns[i].Decimal &&
			(r.after != nil || r.last != nil || testsOrder(r.where) || decimal.Canonical(v.Text()) != v.Text()) {
			return true
		}
	}
	return false
}

// A transaction remembers so many ranges, with so many keys in all.
const maxRanges, maxFoundInRanges = 256, 1 << 14

func (a *absence) set(hash keyHash, absent bool) {
	if a.keys == nil {
		a.keys = map[keyHash]bool{}
	}
	a.keys[hash] = absent
}

// readAsAbsent reports whether the transaction has seen a key absent, and has not made the entity its own since.
func (n *notes) readAsAbsent(c *Collection, key adapters.Key) bool {
	a := &n.absence
	if len(a.keys) == 0 && len(a.ranges) == 0 && len(a.despite) == 0 {
		return false
	}
	hash := c.hash(key)
	if written := n.writes.latestOf(c.logID(key)); written > 0 {
		return written == a.despite[hash]
	}
	absent, known := a.keys[hash]
	if !known {
		unseen := n.writes.latestOf(anyEntity) // the transaction's own trigger or SQL may have filled a range
		absent = slices.ContainsFunc(a.ranges, func(r keyRange) bool { return r.writes >= unseen && r.holds(c, key) })
	}
	return absent
}

// noteAbsent leaves out what the transaction has deleted itself: that is locked, and back after a rollback.
func (t *transaction) noteAbsent(c *Collection, key adapters.Key) {
	a := &t.absence
	switch written := t.writes.latestOf(c.logID(key)); {
	case t.request.ReadOnly:
	case written == 0:
		a.set(c.hash(key), true)
	case written < t.writes.latestOf(anyEntity): // raw SQL may have made the collection mean another table
		if a.despite == nil {
			a.despite = map[keyHash]int{}
		}
		a.despite[c.hash(key)] = written
	}
}

// notePresent records that an entity has been read, and so is the transaction's own until a rollback frees it.
func (n *notes) notePresent(c *Collection, key adapters.Key) {
	if a := &n.absence; n.readAsAbsent(c, key) {
		hash := c.hash(key)
		if _, written := a.despite[hash]; written {
			delete(a.despite, hash)
			return
		}
		a.set(hash, false)
		n.onRollBack(func(bool) { a.set(hash, true) })
	}
}

func (t *transaction) noteRange(r keyRange, found map[keyHash]bool) {
	a := &t.absence
	if len(a.ranges) == maxRanges || a.found+len(found) > maxFoundInRanges {
		return
	}
	for hash := range found {
		if _, known := a.keys[hash]; !known {
			a.set(hash, false)
			a.found++
		}
	}
	r.writes = len(t.writes.entries)
	a.ranges = append(a.ranges, r)
}

// rewind follows a rollback to a length of the write log, which may bring back rows that later ranges lacked.
func (a *absence) rewind(writes int) {
	a.ranges = slices.DeleteFunc(a.ranges, func(r keyRange) bool { return r.writes > writes })
	maps.DeleteFunc(a.despite, func(_ keyHash, written int) bool { return written > writes })
}
