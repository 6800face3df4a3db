package engine

import "github.com/repokit/repokit/adapters"

// copies follows the entities that a transaction has handed out and that a
// rollback makes unsafe to write:
//
//   - One with an integer token that the transaction itself had written. The
//     next writer will store that same number, and the copy would match it.
//   - One without a token that was read under a savepoint, whose rollback frees the lock.
type copies struct {
	tokens   map[entityID]*adapters.Value // of the entities that were written, as they stand
	list     []entityCopy
	unlocked map[any]struct{}
}

type entityCopy struct {
	collection *Collection
	entity     any
	token      *adapters.Value // nil for a type without one
}

// noteToken records the integer token that an operation has stored.
func (n *notes) noteToken(c *Collection, id entityID, op *adapters.Op) {
	stored := c.token(op.Record)
	if stored.Kind() != adapters.KindInt {
		return
	}
	before := op.Expect
	if before.IsNull() {
		before = adapters.Int(stored.Int() - 1) // zero after an insert
	}
	token := n.copies.tokens[id]
	if token == nil {
		if n.copies.tokens == nil {
			n.copies.tokens = map[entityID]*adapters.Value{}
		}
		token = new(before)
		n.copies.tokens[id] = token
	} else if op.Action == adapters.Insert {
		before = *token // it was deleted in between
	}
	*token = stored
	n.onRollBack(func(bool) { *token = before })
}

// noteCopy records an entity that is being handed out.
func (t *transaction) noteCopy(c *Collection, key adapters.Key, entity any) {
	switch {
	case !c.hasToken() && t.wanted > 0:
		t.copies.list = append(t.copies.list, entityCopy{collection: c, entity: entity})
	case len(t.copies.tokens) > 0:
		if token := t.copies.tokens[c.id(key)]; token != nil && c.hasToken() {
			t.copies.list = append(t.copies.list, entityCopy{c, entity, token})
		}
	}
}

// rewind deals with the copies from one on, after the writes since then have
// been undone. Like a struct that was written, each gets the token from before.
func (cs *copies) rewind(from int) {
	for _, c := range cs.list[from:] {
		if c.token == nil {
			if cs.unlocked == nil {
				cs.unlocked = map[any]struct{}{}
			}
			cs.unlocked[c.entity] = struct{}{}
			continue
		}
		m := c.collection.mapping
		held, err := m.Token(c.entity)
		// A copy that was stale already stays so.
		if err == nil && (held.Int() > c.token.Int() || *c.token == c.collection.schema.Token.Unset) {
			m.SetToken(c.entity, *c.token)
		}
	}
}

func (cs *copies) lostLock(entity any) bool {
	_, lost := cs.unlocked[entity]
	return lost
}
