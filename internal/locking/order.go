package locking

import (
	"cmp"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// Set is the rows that work locks or reads in one step.
type Set []*Group

// Group is one collection's part of a [Set].
type Group struct {
	Collection *collection.Collection
	// Rows may come in any order, and more than once.
	Rows []*Row
	// Lock is false if the rows are only read.
	Lock bool
	// Records means that the work needs to see the rows, not only to hold them.
	Records bool

	few            [2]*Row        // spares a transfer the allocations of Rows
	inserts        []adapters.Key // distinct keys that may be inserted, until there are too many
	reservedBefore int            // keys that are reserved in collections earlier in the lock order
}

// Row is a key, with the most that the work will do to it.
type Row struct {
	Key adapters.Key
	// Intent is Insert, Update or Delete. Zero means Update.
	Intent adapters.Action
}

// Intend adds to what the work will do to the row.
func (r *Row) Intend(action adapters.Action) { r.Intent = max(r.Intent, action) }

// Group returns a collection's group, which it adds if it is missing.
func (s *Set) Group(c *collection.Collection) *Group {
	at := slices.IndexFunc(*s, func(g *Group) bool { return g.Collection == c })
	if at < 0 {
		g := &Group{Collection: c}
		g.Rows = g.few[:0]
		at, *s = len(*s), append(*s, g)
	}
	return (*s)[at]
}

// sort puts the collections in lock order. Processes must agree on it, however they spell a table's name.
func (s Set) sort() {
	slices.SortFunc(s, func(a, b *Group) int {
		return cmp.Or(cmp.Compare(a.Collection.Table, b.Collection.Table), cmp.Compare(a.Collection.Name(), b.Collection.Name()))
	})
}

// InOrder puts the keys of one collection in lock order, in place, and drops repeats.
func InOrder(keys []adapters.Key) []adapters.Key {
	slices.SortFunc(keys, adapters.Key.Compare)
	return slices.CompactFunc(keys, slices.Equal)
}

// inOrder returns the group's keys, and their intents unless all are updates or none is locked.
func (g *Group) inOrder() (keys []adapters.Key, intents []adapters.Action) {
	keys = make([]adapters.Key, len(g.Rows))
	for i, r := range g.Rows {
		keys[i] = r.Key
	}
	keys = InOrder(keys)
	if !g.Lock || !slices.ContainsFunc(g.Rows, func(r *Row) bool { return r.Intent == adapters.Insert || r.Intent == adapters.Delete }) {
		return keys, nil
	}
	intents = make([]adapters.Action, len(keys))
	for _, r := range g.Rows {
		at, _ := slices.BinarySearchFunc(keys, r.Key, adapters.Key.Compare)
		intents[at] = max(intents[at], cmp.Or(r.Intent, adapters.Update))
	}
	return keys, intents
}
