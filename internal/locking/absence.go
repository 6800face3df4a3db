package locking

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/undo"
)

// Absence holds the keys that a transaction has looked for in vain. Another writer may
// add such a row at any time, so an Upsert of the key may only insert. A nil Absence,
// as outside a transaction, remembers nothing. Its size does not grow with the number of keys that are missed.
type Absence struct {
	log *undo.Log
	// keys is true for a key that was absent, and false for one that was found in one of the ranges.
	// For the keys that it has, it overrules overflow and ranges.
	keys     map[keyHash]bool
	overflow *overflow // nil, or the absent keys that came when keys was full
	ranges   []keyRange
	found    int // how many keys the ranges have added
	// vanished holds, for a key that was absent although the transaction had written it, the position of that write.
	vanished map[keyHash]int
}

// NewAbsence returns the empty Absence of the transaction that keeps log.
func NewAbsence(log *undo.Log) Absence { return Absence{log: log} }

// keyHash stands for an entity, in a fraction of the memory.
type keyHash uint64

var seed = maphash.MakeSeed()

func hashOf(c *collection.Collection, key adapters.Key) keyHash {
	return keyHash(maphash.Comparable(seed, c.ID(key)))
}

// keyRange is a filter on the key alone, all of whose matches were read. For a page, it covers only the keys from after to last.
type keyRange struct {
	schema      *adapters.Schema
	where       adapters.Condition
	ordering    []adapters.Order
	after, last []adapters.Value // nil for an open end
	writes      int              // the number of writes in the undo log at the time of the read
}

func (r *keyRange) isOf(c *collection.Collection, key adapters.Key) bool {
	return r.schema.Collection == c.Name() && r.schema.KeyColumns == len(key)
}

func (r *keyRange) holds(c *collection.Collection, key adapters.Key) bool {
	record := adapters.Record(key)
	return r.isOf(c, key) && !r.isNative() && r.where.Match(record) && !r.mayMisjudge(key) &&
		(r.after == nil || filter.IsPast(r.schema, r.ordering, record, r.after)) &&
		(r.last == nil || !filter.IsPast(r.schema, r.ordering, record, r.last))
}

// mayMisjudge reports whether the database may compare a key as a number, where the engine compares its text.
func (r *keyRange) mayMisjudge(key adapters.Key) bool {
	for i, v := range key {
		if filter.MaySortAsNumber(v) && !r.schema.Columns[i].Decimal &&
			(r.after != nil || r.last != nil || filter.TestsOrder(r.where) || decimal.Canonical(v.Text()) != v.Text()) {
			return true
		}
	}
	return false
}

// These limit the ranges that a transaction remembers, and the keys found in all of them.
const maxRanges, maxFoundInRanges = 256, 1 << 14

// maxExact is the size of keys, apart from what the ranges have added, from which absent keys go to overflow.
const maxExact = 4096

func (a *Absence) set(hash keyHash, absent bool) {
	if a.keys == nil {
		a.keys = map[keyHash]bool{}
	}
	a.keys[hash] = absent
}

// Has reports whether the transaction has seen a key absent, and has neither read nor written the entity since.
// After thousands of absent keys it may, rarely, say so of another.
func (a *Absence) Has(c *collection.Collection, key adapters.Key) bool {
	if a == nil || len(a.keys) == 0 && len(a.ranges) == 0 && len(a.vanished) == 0 {
		return false
	}
	hash := hashOf(c, key)
	if written := a.log.LastWrite(c, key); written > 0 {
		return written == a.vanished[hash]
	}
	absent, known := a.keys[hash]
	if !known {
		unseen := a.log.LastUnseenWrite() // the transaction's own trigger or SQL may have filled a range
		absent = a.overflow.mayHold(c, hash) ||
			slices.ContainsFunc(a.ranges, func(r keyRange) bool { return r.writes >= unseen && r.holds(c, key) })
	}
	return absent
}

// Missed records that a key was not found, unless the transaction has deleted
// the row itself. Such a row is locked, and is back after a rollback.
func (a *Absence) Missed(c *collection.Collection, key adapters.Key) {
	if a == nil {
		return
	}
	switch written := a.log.LastWrite(c, key); {
	case written == 0:
		a.addAbsent(c, hashOf(c, key))
	case written < a.log.LastUnseenWrite(): // raw SQL may have made the collection mean another table
		if a.vanished == nil {
			a.vanished = map[keyHash]int{}
		}
		a.vanished[hashOf(c, key)] = written
	}
}

func (a *Absence) addAbsent(c *collection.Collection, hash keyHash) {
	if _, known := a.keys[hash]; known || len(a.keys)-a.found < maxExact {
		a.set(hash, true)
		return
	}
	if a.overflow == nil {
		a.overflow = newOverflow()
	}
	a.overflow.add(c, hash)
}

// Found records that an entity has been read, and so is the transaction's own until a rollback frees it.
func (a *Absence) Found(c *collection.Collection, key adapters.Key) {
	if !a.Has(c, key) {
		return
	}
	hash := hashOf(c, key)
	if _, written := a.vanished[hash]; written {
		delete(a.vanished, hash)
		return
	}
	a.set(hash, false)
	a.log.OnRollBack(func(bool) { a.set(hash, true) })
}

func (a *Absence) addRange(c *collection.Collection, r keyRange, found map[keyHash]bool) {
	if len(a.ranges) == maxRanges || a.found+len(found) > maxFoundInRanges {
		return
	}
	for hash := range found {
		if _, known := a.keys[hash]; !known && !a.overflow.mayHold(c, hash) {
			a.set(hash, false)
			a.found++
		}
	}
	r.writes = a.log.Writes()
	a.ranges = append(a.ranges, r)
}

// RolledBack follows a rollback of the log, which may bring back rows that later reads had missed.
func (a *Absence) RolledBack() {
	if a == nil {
		return
	}
	writes := a.log.Writes()
	a.ranges = slices.DeleteFunc(a.ranges, func(r keyRange) bool { return r.writes > writes })
	maps.DeleteFunc(a.vanished, func(_ keyHash, written int) bool { return written > writes })
}
