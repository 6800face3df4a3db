package engine

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// absence holds the keys that a transaction has looked for in vain. An absent
// row cannot be locked, so an Upsert of such a key may only insert.
type absence struct {
	absent  idSet
	deleted idSet // absent by the transaction's own doing: locked, and back after a rollback
}

func (n *notes) readAsAbsent(id entityID) bool { return n.absence.absent.has(id) }

func (n *notes) noteAbsent(id entityID) {
	if !n.absence.deleted.has(id) {
		n.absence.absent.add(id)
	}
}

func (n *notes) noteAllAbsent(ids idSet) {
	for id := range ids {
		n.noteAbsent(id)
	}
}

// notePresent records that the entity is now the transaction's own, until a rollback frees it.
func (n *notes) notePresent(id entityID) {
	if a := &n.absence; a.absent.has(id) {
		delete(a.absent, id)
		n.onRollBack(func(bool) { a.absent.add(id) })
	}
}

func (n *notes) noteDeleted(id entityID) {
	if a := &n.absence; !a.deleted.has(id) {
		a.deleted.add(id)
		n.onRollBack(func(bool) { delete(a.deleted, id) })
	}
}

// keysAskedFor returns the keys that a condition names, if it tests nothing but
// the key. Only then does finding nothing show that a key is absent.
func (c *Collection) keysAskedFor(where adapters.Condition) idSet {
	var asked idSet
	width := c.schema.KeyColumns
	if width == 1 && where.Column == 0 && (where.Op == query.OpEq || where.Op == query.OpIn) {
		for i := range where.Values {
			asked.add(c.id(where.Values[i : i+1]))
		}
		return asked
	}
	if where.Op != query.OpAnd || len(where.Conditions) != width {
		return nil
	}
	key := make(adapters.Key, width)
	for _, part := range where.Conditions {
		if part.Op != query.OpEq || part.Column >= width || !key[part.Column].IsNull() {
			return nil
		}
		key[part.Column] = part.Values[0]
	}
	asked.add(c.id(key))
	return asked
}

type idSet map[entityID]struct{}

func (s idSet) has(id entityID) bool {
	_, has := s[id]
	return has
}

func (s *idSet) add(id entityID) {
	if *s == nil {
		*s = idSet{}
	}
	(*s)[id] = struct{}{}
}
