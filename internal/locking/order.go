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

func (s Set) sort() {
	slices.SortFunc(s, func(a, b *Group) int { return compareCollections(a.Collection, b.Collection) })
}

// compareCollections gives the lock order, with nil first. Processes must agree on it, however they spell a table's name.
func compareCollections(a, b *collection.Collection) int {
	if a == b || a == nil || b == nil {
		return compareBools(a != nil, b != nil)
	}
	return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Name(), b.Name()))
}

// row is a row's lock.
type row struct {
	collection *collection.Collection
	key        adapters.Key
	shared     bool
}

func compareRows(a, b row) int {
	if order := compareCollections(a.collection, b.collection); order != 0 {
		return order
	}
	return a.key.Compare(b.key)
}

// compareNames orders names as a transaction mostly meets them: the application's, then turns, then
// each collection's questions. Names that it cannot tell apart are locked together, and ordered by the adapter.
func compareNames(x, y name) int {
	ofApplication := func(n name) bool { return n.collection == nil && n.Purpose != purposeTurn }
	if ofApplication(x) && ofApplication(y) {
		return adapters.Key(x.Values).Compare(y.Values)
	}
	return cmp.Or(
		compareBools(ofApplication(y), ofApplication(x)), compareBools(y.Purpose == purposeTurn, x.Purpose == purposeTurn),
		compareCollections(x.collection, y.collection))
}

// compareBools puts false first.
func compareBools(x, y bool) int {
	switch {
	case x == y:
		return 0
	case y:
		return -1
	}
	return 1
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
