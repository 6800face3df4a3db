package sqlitedialect

import (
	"bytes"
	"database/sql/driver"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// storageClasses implements [sqltable.Forms]. Any column of SQLite's can hold
// a value as text, a blob, an integer or a real, and text never equals a blob.
type storageClasses struct{}

func (storageClasses) Time(stored driver.Value) (time.Time, bool) { return storedTime(stored) }

// Finds relies on this: a column with a Store has a spelling of its own, or else converts what it compares.
func (storageClasses) Finds(c *sqltable.Column, stored driver.Value, v adapters.Value) bool {
	if c.Field.Decimal {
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
		return !text && !blob && (!c.Single || sameValue(c.Encode(v), stored))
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
	return sameValue(c.Encode(v), stored)
}

// sameValue reports whether SQLite takes two values for equal.
func sameValue(a, b driver.Value) bool {
	switch a := a.(type) {
	case []byte:
		other, ok := b.([]byte)
		return ok && bytes.Equal(a, other)
	case float64:
		if n, ok := b.(int64); ok {
			return sqltable.Whole(a) && int64(a) == n
		}
	}
	return a == b
}
