package engine

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A copy that holds undone work must not be written over a stored entity. No
// token that it could have had will do: the one from before that work matches
// now, its own will match after the next write, and zero lets an Upsert overwrite.

// invalidToken fits every type of integer token, and is as unlikely to match as a token that has wrapped around.
const invalidToken = 2_121_212_121

var errUndone = invalidf("the entity has no token, and holds work that was rolled back; read it again")

// invalidate makes a copy fail every write but Add. One without a token is remembered by its address.
func (c *Collection) invalidate(entity any) {
	switch token := c.schema.Token; {
	case token == nil:
		c.engine.invalid.add(entity)
	case token.Unset.Kind() == adapters.KindInt:
		c.mapping.SetToken(entity, adapters.Int(invalidToken))
	default:
		c.mapping.SetToken(entity, token.Next(adapters.Value{}))
	}
}

// refuseInvalid checks the entities that have no token to be refused by.
func (s *save) refuseInvalid() error {
	invalid := &s.engine.invalid
	if !invalid.isEmpty() && s.anyTask(func(t *task) bool {
		return !t.collection.hasToken() && t.Entity != nil && t.Op != contracts.OpAdd && invalid.has(t.Entity)
	}) {
		return errUndone
	}
	return nil
}

// revalidate makes copies that have been added the caller's own structs again.
func (e *Engine) revalidate(tasks []*task) {
	if e.invalid.isEmpty() {
		return
	}
	for _, t := range tasks {
		if t.state == stored && t.Op == contracts.OpAdd && !t.collection.hasToken() {
			e.invalid.remove(t.Entity)
		}
	}
}
