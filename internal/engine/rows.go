package engine

import (
	"hash/maphash"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// row is what a save knows about one stored entity, from reading it or from its own writes.
type row struct {
	key adapters.Key
	// record is the entity as collection maps it, or nil if that is not known.
	record     adapters.Record
	collection *Collection
	next       *row  // in the same chain of the rowSet
	wave       int32 // the last wave that has an operation on it
	cascades   int32 // those of the rowSet when the row was last used
	// intent is the most that the save's tasks do to it, of Insert, Update and Delete, as far as that is noted.
	intent adapters.Action

	absent  bool // it is known not to be stored
	locked  bool // this save has locked it, or found nothing to lock
	written bool // this save has stored or deleted it, or is about to
	matched bool // the adapter found that record matches the save's filter
}

// is reports whether the row may be that of a key. Collections that may be one
// table share their rows, and each reads again what another has touched.
func (r *row) is(c *Collection, key adapters.Key) bool {
	return slices.Equal(r.key, key) && (r.collection == c || r.collection.rank == c.rank)
}

// know records what is stored: a record, or with nil that there is none.
func (r *row) know(c *Collection, record adapters.Record) {
	r.collection, r.record, r.absent, r.matched = c, record, record == nil, false
}

func (r *row) forget() { r.record, r.absent, r.matched = nil, false, false }

// knownTo reports whether a task of that collection can use the row without reading it.
func (r *row) knownTo(c *Collection) bool { return r.collection == c && (r.absent || r.record != nil) }

// rowSet holds a save's rows.
type rowSet struct {
	few    *row            // the one chain of a small save
	chains map[uint64]*row // of a larger one, by the hash of the key
	loaded bool            // the pass that filled the set has locked and loaded
	// cascades counts the waves that may have changed any row.
	cascades int32
}

const fewRows = 8

var keySeed = maphash.MakeSeed()

func hashOf(key adapters.Key) (hash uint64) {
	for _, v := range key {
		hash = hash*31 + uint64(v.Int()) + maphash.String(keySeed, v.Text())
		hash ^= hash << 29
	}
	return hash
}

// needsRows reports whether the save has to keep rows. One that reads nothing,
// and in which no operation waits for another's outcome, does without.
func (s *save) needsRows() bool {
	if s.hasChanges || s.where != nil || s.joined != nil {
		return true
	}
	if !s.several() || !s.plan.atomic {
		return s.several()
	}
	return s.anyTask(func(t *task) bool { return t.Op == contracts.OpUpsert }) || (s.engine.hasRowLocks() || s.mayCascade()) && !s.onlyAdds()
}

// row returns the save's row for a key, which it copies if the row is new.
func (s *save) row(c *Collection, key adapters.Key) *row {
	set := &s.rows
	if r := set.find(c, key); r != nil {
		if r.cascades != set.cascades {
			r.cascades = set.cascades
			r.forget()
		}
		return r
	}
	r := &s.memory.rows.take(1)[0]
	r.collection, r.key, r.cascades = c, adapters.Key(s.copyOf(key)), set.cascades
	if len(s.tasks) <= fewRows {
		r.next, set.few = set.few, r
		return r
	}
	if set.chains == nil {
		set.chains = make(map[uint64]*row, min(len(s.tasks), maxKeptTasks))
	}
	hash := hashOf(key)
	r.next, set.chains[hash] = set.chains[hash], r
	return r
}

func (set *rowSet) find(c *Collection, key adapters.Key) *row {
	r := set.few
	if set.chains != nil {
		r = set.chains[hashOf(key)]
	}
	for r != nil && !r.is(c, key) {
		r = r.next
	}
	return r
}

// newRecord returns n NULL values that nothing else uses.
func (s *save) newRecord(n int) adapters.Record { return s.memory.values.take(n) }

func (s *save) copyOf(values []adapters.Value) adapters.Record {
	record := s.newRecord(len(values))
	copy(record, values)
	return record
}
