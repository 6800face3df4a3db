package write

import (
	"hash/maphash"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/locking"
)

// row is what a save knows about one stored entity, from reading it or from its own writes.
type row struct {
	locking.Row
	// record is the entity as collection maps it, or nil if that is not known.
	record     adapters.Record
	collection *collection.Collection
	next       *row  // in the same chain of the rowSet
	wave       int32 // the last wave that has an operation on it
	generation int32 // that of the rowSet when the row was last used

	absent  bool // it is known not to be stored
	locked  bool // this save has locked it, or found nothing to lock
	written bool // this save has stored or deleted it, or is about to
	matched bool // the adapter found that record matches the save's filter
}

// is reports whether the row may be that of a key. Collections that may be one
// table share their rows, and each reads again what another has touched.
func (r *row) is(c *collection.Collection, key adapters.Key) bool {
	return slices.Equal(r.Key, key) && (r.collection == c || r.collection.Table == c.Table)
}

// know records what is stored: a record, or with nil that there is none.
func (r *row) know(c *collection.Collection, record adapters.Record) {
	r.collection, r.record, r.absent, r.matched = c, record, record == nil, false
}

// expect makes the row what the operation will leave.
func (r *row) expect(c *collection.Collection, op *adapters.Op) {
	if op.Action == adapters.Delete {
		r.know(c, nil)
	} else {
		r.know(c, op.Record)
	}
}

func (r *row) forget() { r.record, r.absent, r.matched = nil, false, false }

// knownTo reports whether a task of that collection can use the row without reading it.
func (r *row) knownTo(c *collection.Collection) bool {
	return r.collection == c && (r.absent || r.record != nil)
}

// rowSet holds a save's rows. It hashes keys itself, because a map would need each key copied into a comparable form.
type rowSet struct {
	memory   *memory
	expected int // about how many rows it will hold

	few    *row            // the one chain of a small set
	chains map[uint64]*row // of a larger one, by the hash of the key
	locked bool            // the step that locks and reads the rows has run
	// generation counts the writes that may have changed any row, as a trigger may.
	generation int32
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

// get returns the row for a key, which it copies if the row is new.
func (set *rowSet) get(c *collection.Collection, key adapters.Key) *row {
	if r := set.find(c, key); r != nil {
		if r.generation != set.generation {
			r.generation = set.generation
			r.forget()
		}
		return r
	}
	r := &set.memory.rows.take(1)[0]
	r.collection, r.Key, r.generation = c, adapters.Key(set.memory.copyOf(key)), set.generation
	if set.expected <= fewRows {
		r.next, set.few = set.few, r
		return r
	}
	if set.chains == nil {
		set.chains = make(map[uint64]*row, min(set.expected, maxKeptTasks))
	}
	hash := hashOf(key)
	r.next, set.chains[hash] = set.chains[hash], r
	return r
}

// find returns the row for a key as it is, or nil.
func (set *rowSet) find(c *collection.Collection, key adapters.Key) *row {
	r := set.few
	if set.chains != nil {
		r = set.chains[hashOf(key)]
	}
	for r != nil && !r.is(c, key) {
		r = r.next
	}
	return r
}

// outdate makes get forget what is stored in each row.
func (set *rowSet) outdate() { set.generation++ }

func (set *rowSet) clear() { *set = rowSet{memory: set.memory, expected: set.expected} }
