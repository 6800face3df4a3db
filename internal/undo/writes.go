package undo

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// writes lists a transaction's writes that have not been undone. A position
// in it counts from 1, so a rollback to a length undoes the greater positions.
type writes struct {
	entries []write
	// latest holds the position of each entity's last write, for the first indexed entries.
	// Only a read needs it, so a transaction that ends with its writes never builds it.
	latest  map[collection.ID]int
	indexed int
	marked  int // no rollback returns to a greater length
}

type write struct {
	id       collection.ID // or anyEntity
	previous int           // the position of the entity's write before this one, once it is indexed
	// keyMade is the position of the insert for which the adapter generated the entity's key, or zero.
	keyMade int
}

// anyEntity is what a write is logged under if the engine cannot see which entities it changes.
var anyEntity collection.ID

// mark returns the length, for a rollback to return to.
func (l *writes) mark() int {
	l.marked = len(l.entries)
	return l.marked
}

func (l *writes) add(id collection.ID, generatedKey bool) {
	if n := len(l.entries); id == anyEntity && n > l.marked && l.entries[n-1].id == anyEntity {
		return // it would say nothing new, and raw SQL that only reads must not make the log grow
	}
	entry := write{id: id}
	if generatedKey {
		entry.keyMade = len(l.entries) + 1
	}
	l.entries = append(l.entries, entry)
}

// last returns the position of the last write that may have changed an entity, and its keyMade.
func (l *writes) last(c *collection.Collection, key adapters.Key) (written, keyMade int) {
	if len(l.entries) == 0 {
		return 0, 0
	}
	l.index()
	if written = l.latest[c.TableID(key)]; written > 0 {
		keyMade = l.entries[written-1].keyMade
	}
	return max(written, l.latest[anyEntity]), keyMade
}

// latestOf returns the position of the last write that was logged under an ID, or zero.
func (l *writes) latestOf(id collection.ID) int {
	if len(l.entries) == 0 {
		return 0
	}
	l.index()
	return l.latest[id]
}

func (l *writes) index() {
	if l.latest == nil {
		l.latest = map[collection.ID]int{}
	}
	for ; l.indexed < len(l.entries); l.indexed++ {
		entry := &l.entries[l.indexed]
		if entry.previous = l.latest[entry.id]; entry.previous > 0 && entry.keyMade == 0 {
			entry.keyMade = l.entries[entry.previous-1].keyMade
		}
		l.latest[entry.id] = l.indexed + 1
	}
}

func (l *writes) truncate(length int) {
	for ; l.indexed > length; l.indexed-- {
		if entry := l.entries[l.indexed-1]; entry.previous > 0 {
			l.latest[entry.id] = entry.previous
		} else {
			delete(l.latest, entry.id)
		}
	}
	l.entries, l.marked = l.entries[:length], length
}
