package collection

import "github.com/repokit/repokit/adapters"

// A copy that holds undone work must not be written over a stored entity. No
// token that it could have had will do: the one from before that work matches
// now, its own will match after the next write, and zero lets an Upsert overwrite.

// InvalidToken fits every type of integer token, and is as unlikely to match as a token that has wrapped around.
const InvalidToken = 2_121_212_121

// Invalidate makes a copy fail every write but Add. One without a token is remembered by its address.
func (c *Collection) Invalidate(entity any) {
	switch token := c.Schema.Token; {
	case token == nil:
		c.invalid.Add(entity)
	case token.Unset.Kind() == adapters.KindInt:
		c.Mapping.SetToken(entity, adapters.Int(InvalidToken))
	default:
		c.Mapping.SetToken(entity, token.Next(adapters.Value{}))
	}
}

// IsInvalid reports whether an entity has been invalidated and has no token to be refused by.
func (c *Collection) IsInvalid(entity any) bool { return !c.HasToken() && c.invalid.Has(entity) }

// Revalidate makes a copy that has been added an ordinary entity again.
func (c *Collection) Revalidate(entity any) {
	if c.IsInvalid(entity) {
		c.invalid.Remove(entity)
	}
}
