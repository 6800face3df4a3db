package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// row is what a save knows about one stored entity, from reading it or from its own writes.
type row struct {
	id  entityID
	key adapters.Key
	// record is the entity as collection maps it, or nil if that is not known.
	record     adapters.Record
	collection *Collection
	wave       int32 // the last wave that has an operation on it

	absent    bool // it is known not to be stored
	locked    bool // this save has locked it, or found nothing to lock
	written   bool // this save has stored or deleted it, or is about to
	unsettled bool // its wave leaves the token to the adapter
	matched   bool // the adapter found that record matches the save's filter
	listed    bool // it is among the keys to load
	reserved  bool // it is among the keys to reserve
}

// rowSet holds a save's rows, and the memory for their records.
type rowSet struct {
	few    []*row // searched in turn until there are enough for a map to pay
	index  map[entityID]*row
	loaded bool // the pass that filled the set has locked and loaded

	spareRows   []row
	spareValues []adapters.Value
}

const (
	fewRows = 8
	// blockRows is the most rows that one allocation serves.
	blockRows = 1024
)

// row returns the save's row for a key, which it copies if the row is new.
func (s *save) row(c *Collection, key adapters.Key) *row {
	set, id := &s.rows, c.id(key)
	if r := set.find(id); r != nil {
		return r
	}
	if len(set.spareRows) == 0 {
		set.spareRows = make([]row, s.blockSize())
	}
	r := &set.spareRows[0]
	set.spareRows = set.spareRows[1:]
	r.id, r.collection, r.key = id, c, adapters.Key(s.copyOf(key))
	set.add(r, len(s.tasks))
	return r
}

func (set *rowSet) find(id entityID) *row {
	if set.index != nil {
		return set.index[id]
	}
	if i := slices.IndexFunc(set.few, func(r *row) bool { return r.id == id }); i >= 0 {
		return set.few[i]
	}
	return nil
}

func (set *rowSet) add(r *row, expected int) {
	if len(set.few) < fewRows {
		set.few = append(set.few, r)
		return
	}
	if set.index == nil {
		set.index = make(map[entityID]*row, expected)
		for _, known := range set.few {
			set.index[known.id] = known
		}
	}
	set.index[r.id] = r
}

// blockSize is the number of rows to allocate for at a time.
func (s *save) blockSize() int {
	if s.oneByOne {
		return 1
	}
	return min(max(len(s.tasks), 1), blockRows)
}

// newRecord returns n NULL values that nothing else uses.
func (s *save) newRecord(n int) adapters.Record {
	set := &s.rows
	if len(set.spareValues) < n {
		set.spareValues = make([]adapters.Value, n*s.blockSize())
	}
	record := set.spareValues[:n:n]
	set.spareValues = set.spareValues[n:]
	return record
}

func (s *save) copyOf(values []adapters.Value) adapters.Record {
	record := s.newRecord(len(values))
	copy(record, values)
	return record
}

// know records what is stored: a record, or with nil that there is none.
func (r *row) know(c *Collection, record adapters.Record) {
	r.collection, r.record, r.absent, r.matched = c, record, record == nil, false
}

func (r *row) forget() { r.record, r.absent, r.matched = nil, false, false }

// knownTo reports whether a task of that collection can use the row without reading it.
func (r *row) knownTo(c *Collection) bool { return r.absent || r.record != nil && r.collection == c }
