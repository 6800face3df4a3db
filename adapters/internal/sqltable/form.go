package sqltable

import (
	"bytes"
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
)

// untyped reports whether the column can hold one value in several forms, as on
// SQLite, where text never equals a blob. An argument then has no type either.
func (c *Column) untyped() bool { return c.Type == "" }

// Misses reports whether a stored value means one that equality would not find it by.
func (c *Column) Misses(stored driver.Value) bool {
	v, ok := c.parse(stored)
	return ok && !c.finds(stored, v)
}

// finds reports whether a value, as an argument, equals the stored one that it was read from.
// A column with a Store has a spelling of its own, or else converts what it compares.
func (c *Column) finds(stored driver.Value, v adapters.Value) bool {
	if !c.untyped() || c.Field.Decimal {
		return true
	}
	_, text := stored.(string)
	_, blob := stored.([]byte)
	switch v.Kind() {
	case adapters.KindText:
		return text || !blob && c.Store == nil
	case adapters.KindBytes:
		return blob || c.Store != nil
	case adapters.KindInt:
		return !text && !blob
	case adapters.KindFloat:
		return !text && !blob && (!c.Single || Same(c.Encode(v), stored))
	case adapters.KindBool:
		if c.Store == nil {
			return !text && !blob
		}
	case adapters.KindUUID:
		if c.Store == nil {
			return stored == v.Text()
		}
	default:
		return true
	}
	return Same(c.Encode(v), stored)
}

// Same reports whether SQLite takes two values for equal.
func Same(a, b driver.Value) bool {
	switch a := a.(type) {
	case []byte:
		other, ok := b.([]byte)
		return ok && bytes.Equal(a, other)
	case float64:
		if n, ok := b.(int64); ok {
			return Whole(a) && int64(a) == n
		}
	}
	return a == b
}
