package mydialect

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// maxCachedKeys is the longest list of keys whose statement stays prepared.
const maxCachedKeys = 1024

type getShape struct {
	projection sqltable.Projection
	lock       sqltable.Lock
	keys       int
}

// Get takes as many keys as a statement holds.
func (t *table) Get(s sqlconn.Statement, keys []adapters.Key, projection sqltable.Projection, lock sqltable.Lock) (sqlconn.Statement, int) {
	n := len(keys)
	if lock != sqltable.NoLock && n > 1 && t.keyIndex != "" {
		return t.lockList(s, keys, projection, lock)
	}
	if n > 1 {
		// Half of the room is left for the padding.
		n = t.keyCost.fit(t.server.MaxPacket/2, n, func(i int) int { return sizeOf(keys[i]) })
	}
	shape := getShape{projection, lock, padded(n)}
	if s.Once = n > maxCachedKeys || shape.keys*t.keyCost.markers > maxMarkers; s.Once {
		shape.keys = n
		s.SQL = t.getSQL(shape)
	} else {
		s.SQL = t.gets.Get(shape, func() string { return t.getSQL(shape) })
	}
	t.BindKeys(&s, keys[:n])
	if n < shape.keys { // a key that is repeated in a list finds its row once
		shortest := slices.MinFunc(keys[:n], func(a, b adapters.Key) int { return sizeOf(a) - sizeOf(b) })
		t.BindKeys(&s, slices.Repeat([]adapters.Key{shortest}, shape.keys-n))
	}
	return s, n
}

func (t *table) getSQL(shape getShape) string {
	return "SELECT " + t.SelectList(shape.projection) + " FROM " + t.byKey + " WHERE " + t.amongKeys(shape.keys) + lockClause(t.server, shape.lock)
}

// amongKeys returns the test that a row has one of the n keys that BindKeys has bound.
func (t *table) amongKeys(n int) string {
	keys := t.Keys()
	operand := func(row, i int) string { return mycolumn.Operand(mytext.Marker(row*len(keys)+i+1), keys[i].Type) }
	if n == 1 {
		return t.KeyMatch(func(i int) string { return operand(0, i) })
	}
	// The first list is for the index, and the last is exact.
	var depth int
	for _, key := range keys {
		depth = max(depth, len(key.Equal))
	}
	return sqltable.List(depth, " AND ", func(level int) string {
		side := func(i int) sqltable.Side { return keys[i].Equal[min(level, len(keys[i].Equal)-1)] }
		tuple := func(item func(i int) string) string {
			if len(keys) == 1 {
				return item(0)
			}
			return "(" + sqltable.List(len(keys), ", ", item) + ")"
		}
		return tuple(func(i int) string { return side(i).Expr }) + " IN (" + sqltable.List(n, ", ", func(row int) string {
			return tuple(func(i int) string { return side(i).Operand(operand(row, i)) })
		}) + ")"
	})
}
