package pgdialect

import (
	"cmp"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

type getShape struct {
	projection sqltable.Projection
	lock       sqltable.Lock
	many       bool
	skipLocked bool
}

// Get takes all the keys.
func (t *table) Get(s sqlconn.Statement, keys []adapters.Key, projection sqltable.Projection, lock sqltable.Lock) (sqlconn.Statement, int) {
	s.SQL = t.getSQL(getShape{projection: projection, lock: lock, many: len(keys) > 1})
	t.bindKeys(&s, keys)
	return s, len(keys)
}

func (t *table) getSQL(shape getShape) string {
	return t.gets.Get(shape, func() string {
		sql := "SELECT " + t.SelectList(shape.projection) + t.fromKeys(shape.many)
		if shape.many && shape.lock != sqltable.NoLock {
			sql += " ORDER BY " + t.keyOrder()
		}
		if sql += lockClause(shape.lock, "t"); shape.skipLocked {
			sql += " SKIP LOCKED"
		}
		return sql
	})
}

var _ sqlstore.OrderedLocker = (*table)(nil)

func (t *table) InKeyOrder(lock sqltable.Lock) string {
	return " ORDER BY " + t.keyOrder() + lockClause(lock, "t")
}

func lockClause(lock sqltable.Lock, alias string) string {
	switch lock {
	case sqltable.ShareLock:
		return " FOR SHARE OF " + alias
	case sqltable.NoKeyLock:
		return " FOR NO KEY UPDATE OF " + alias
	case sqltable.FullLock:
		return " FOR UPDATE OF " + alias
	default:
		return ""
	}
}

// bindKeys binds one key as it is, and several as one array for each column.
func (t *table) bindKeys(s *sqlconn.Statement, keys []adapters.Key) {
	if len(keys) == 1 {
		t.BindKeys(s, keys)
		return
	}
	s.Once = len(keys) > sqltable.MaxPlannedRows
	for i := range t.Keys() {
		s.Bind(array(&t.Columns[i], len(keys), func(row int) adapters.Value { return keys[row][i] }))
	}
}

// fromKeys returns the FROM and WHERE clauses that find the keys of bindKeys.
func (t *table) fromKeys(many bool) string {
	from, keys := " FROM "+t.Quoted+" AS t", t.Keys()
	switch {
	case !many:
		return t.FromKey(0)
	case len(keys) == 1 && castsAtMost(keys[0].Equal[0]):
		return from + " WHERE " + sqltable.List(len(keys[0].Equal), " AND ", func(i int) string {
			side := keys[0].Equal[i]
			return side.Expr + " = ANY(" + arrayParameter(1, keys[0].Type) + "::" + cmp.Or(side.Cast, keys[0].Type) + "[])"
		})
	}
	return from + ", " + unnest(len(keys), func(i int) string { return keys[i].Type }) + " WHERE " + t.KeyMatch(element)
}

func (t *table) keyOrder() string {
	return sqltable.List(t.Schema.KeyColumns, ", ", func(i int) string { return t.Columns[i].Sort.Expr })
}
