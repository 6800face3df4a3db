package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Projection is the part of each row that a read returns.
type Projection uint8

const (
	// WholeRows is every mapped column.
	WholeRows Projection = iota
	// OnlyKeys is the key.
	OnlyKeys
	// KeysAndTokens is the key, and then the token if there is one.
	KeysAndTokens
)

// Lock is the lock that a read takes on its rows.
type Lock uint8

const (
	// NoLock takes none.
	NoLock Lock = iota
	// ShareLock keeps others from writing a row, but lets them take the same lock.
	ShareLock
	// NoKeyLock keeps others from writing a row, but lets them add rows that refer to it.
	NoKeyLock
	// FullLock keeps others from doing any of that.
	FullLock
)

// Projected returns the columns of a projection.
func (t *Table) Projected(projection Projection) []Column {
	switch {
	case projection == WholeRows:
		return t.Columns
	case projection == KeysAndTokens && t.Schema.Token != nil:
		return append(slices.Clone(t.Keys()), *t.Token())
	}
	return t.Keys()
}

// SelectList returns the expressions that read a projection.
func (t *Table) SelectList(projection Projection) string {
	columns := t.Projected(projection)
	return List(len(columns), ", ", func(i int) string { return columns[i].Read })
}

// KeyMatch returns the test that each key column equals its operand.
func (t *Table) KeyMatch(operand func(i int) string) string {
	tests := make([]equality, t.Schema.KeyColumns)
	for i := range tests {
		tests[i] = equality{t.Columns[i].Equal, operand(i)}
	}
	return allOf(tests)
}

// FromKey returns the FROM and WHERE clauses that find the nth key of BindKeys, counted from 0.
func (t *Table) FromKey(n int) string {
	keys := t.Keys()
	return " FROM " + t.Quoted + " AS t WHERE " + t.KeyMatch(func(i int) string { return t.dialect.Placeholder(n*len(keys)+i+1, keys[i].Type) })
}

// BindKeys binds one argument for each column of each key.
func (t *Table) BindKeys(s *sqlconn.Statement, keys []adapters.Key) {
	for _, key := range keys {
		for i, v := range key {
			s.Bind(t.Columns[i].Encode(v))
		}
	}
}
