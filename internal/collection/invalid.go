package collection

import (
	"time"

	"github.com/repokit/repokit/adapters"
)

// A struct that holds rolled-back changes must not be written over a stored entity, so it
// gets a token that matches nothing. Its old token would match now, its new token would
// match after the next write, and zero would let an Upsert overwrite.

// InvalidToken fits every type of integer token, and is as unlikely to match as a token that has wrapped around.
const InvalidToken = 2_121_212_121

var invalidTime = adapters.Time(time.UnixMicro(InvalidToken))

// IsInvalidToken reports whether a token is the integer or the time that Invalidate gives.
func IsInvalidToken(token adapters.Value) bool {
	return token == adapters.Int(InvalidToken) || token == invalidTime
}

// Invalidate makes every write of a struct fail, but for Add. A struct without a token is remembered by its address.
func (c *Collection) Invalidate(entity any) {
	switch token := c.Schema.Token; {
	case token == nil:
		c.invalid.Add(entity)
	case token.Unset.Kind() == adapters.KindInt:
		c.Mapping.SetToken(entity, adapters.Int(InvalidToken))
	case token.Unset.Kind() == adapters.KindTime:
		c.Mapping.SetToken(entity, invalidTime)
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
