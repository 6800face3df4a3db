package collection

import (
	"time"

	"github.com/repokit/repokit/adapters"
)

// LacksKey reports whether an entity gets its key, or a part of it, only when it is added.
func (c *Collection) LacksKey(key adapters.Key) bool {
	if c.Mapping.IsZeroKey(key) || c.DefaultsKey(key) {
		return true
	}
	for i := 0; c.Mapping.Owned && i < len(key); i++ {
		if column := &c.Schema.Columns[i]; column.Created && column.IsZero(key[i]) {
			return true
		}
	}
	return false
}

// DefaultsKey reports whether an insert leaves a part of a key to its column's default.
func (c *Collection) DefaultsKey(key adapters.Key) bool {
	defaults := c.Storage().Defaults
	for i := 0; !defaults.IsEmpty() && i < len(key); i++ {
		if defaults.Has(i) && c.Schema.Columns[i].IsZero(key[i]) {
			return true
		}
	}
	return false
}

// NextToken returns the token that follows a stored one. The type must have a token.
func (c *Collection) NextToken(stored adapters.Value) adapters.Value {
	token := c.Schema.Token
	if token.Unset.Kind() == adapters.KindTime {
		return token.NextTime(stored, time.Now(), c.Step(token.Column))
	}
	return token.Next(stored)
}
