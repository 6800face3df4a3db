package sqltable

import (
	"database/sql/driver"
	"slices"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// maxPlannedRows is the most rows for which a statement's plan is kept. A plan
// that was made while a table was small can take quadratic time on more.
const maxPlannedRows = 1024

// Projection is the part of each row that a get returns.
type Projection int

const (
	// WholeRows is every mapped column.
	WholeRows Projection = iota
	// OnlyKeys is the key.
	OnlyKeys
	// KeysAndTokens is the key, and then the token if there is one.
	KeysAndTokens

	getCount = 3 << 3
)

// Get makes s read the rows that have the keys. Unless the table is set-based, it takes one key or two.
func (t *Table) Get(s *sqlconn.Statement, keys []adapters.Key, projection Projection, lock Lock) {
	many := len(keys) > 1
	s.SQL = cached(&t.gets[int(projection)<<3|bit(many)<<2|int(lock)], func() string {
		sql := "SELECT " + t.reads(projection)
		if many && !t.SetBased() { // the two rows of a transfer are quicker to read in one statement
			return sql + t.fromKey(0) + " UNION ALL " + sql + t.fromKey(1)
		}
		sql += t.fromKeys(many)
		if many && lock != NoLock {
			sql += " ORDER BY " + t.keyOrder()
		}
		return sql + lock.clause("t")
	})
	t.bindKeys(s, keys)
}

// GetChecked is Get as a checked read.
func (t *Table) GetChecked(s *sqlconn.Statement, keys []adapters.Key, projection Projection, l Locking) {
	s.SQL = t.checked("SELECT "+t.seen(projection)+t.fromKeys(len(keys) > 1), projection, l)
	t.bindKeys(s, keys)
}

func (t *Table) bindKeys(s *sqlconn.Statement, keys []adapters.Key) {
	s.Once = len(keys) > maxPlannedRows
	if len(keys) > 1 && t.SetBased() {
		for i := range t.Keys() {
			s.Bind(t.dialect.Array(&t.Columns[i], len(keys), func(row int) adapters.Value { return keys[row][i] }))
		}
		return
	}
	for _, key := range keys {
		for i, v := range key {
			s.Bind(t.Columns[i].Encode(v))
		}
	}
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

// fromKeys returns the FROM and WHERE clauses that find the keys of bindKeys.
func (t *Table) fromKeys(many bool) string {
	sql := " FROM " + t.Quoted + " AS t"
	keys := t.Keys()
	switch {
	case !many:
		return t.fromKey(0)
	case len(keys) == 1 && keys[0].Equal[0].Via == nil:
		sql += " WHERE " + list(len(keys[0].Equal), " AND ", func(i int) string {
			side := keys[0].Equal[i]
			elements := keys[0].Type
			if side.Cast != "" {
				elements = side.Cast
			}
			return side.Expr + " = ANY(" + t.array(1, keys[0].Type) + "::" + elements + "[])"
		})
	default:
		sql += ", " + t.unnest(len(keys), func(i int) string { return keys[i].Type }) + " WHERE " + t.keyMatch(element)
	}
	return sql
}

// fromKey is fromKeys for the nth of the keys that are bound one by one.
func (t *Table) fromKey(n int) string {
	keys := t.Keys()
	return " FROM " + t.Quoted + " AS t WHERE " + t.keyMatch(func(i int) string { return t.dialect.Parameter(n*len(keys)+i+1, keys[i].Type) })
}

func (t *Table) projected(projection Projection) []Column {
	switch {
	case projection == WholeRows:
		return t.Columns
	case projection == KeysAndTokens && t.Schema.Token != nil:
		return append(slices.Clone(t.Keys()), *t.token())
	}
	return t.Keys()
}

func (t *Table) reads(projection Projection) string {
	columns := t.projected(projection)
	return list(len(columns), ", ", func(i int) string { return columns[i].Read })
}

// DecodeToken returns the token of a row that ends with it, as stored. It is NULL for a type without one.
func (t *Table) DecodeToken(row []driver.Value) (adapters.Value, error) {
	if t.Schema.Token == nil {
		return adapters.Value{}, nil
	}
	return t.Columns[t.Schema.Token.Column].Decode(row[len(row)-1])
}

func (t *Table) keyOrder() string {
	return list(t.Schema.KeyColumns, ", ", func(i int) string { return t.Columns[i].Sort.Expr })
}

// keyMatch compares each key column with its operand.
func (t *Table) keyMatch(operand func(i int) string) string {
	tests := make([]equality, t.Schema.KeyColumns)
	for i := range tests {
		tests[i] = equality{t.Columns[i].Equal, operand(i)}
	}
	return allOf(tests)
}

func (c *Column) equals(operand string) string {
	return list(len(c.Equal), " AND ", func(i int) string { return c.Equal[i].equals(operand) })
}

// array returns an array argument whose length the planner cannot see. It then
// takes it for short and looks each element up by index, in one reusable plan.
func (t *Table) array(number int, elements string) string {
	return "(SELECT " + t.dialect.Parameter(number, elements+"[]") + ")"
}

// unnest returns the first n arguments as the table v. In a select list the server streams them, where in FROM it would store them first.
func (t *Table) unnest(n int, elements func(i int) string) string {
	return "(SELECT " + list(n, ", ", func(i int) string { return "unnest(" + t.array(i+1, elements(i)) + ")" }) + ") AS v(" + elementNames(n) + ")"
}

// unnestNumbered is unnest with row numbers from 1 in v.n.
func (t *Table) unnestNumbered(n int, elements func(i int) string) string {
	return "unnest(" + list(n, ", ", func(i int) string { return t.array(i+1, elements(i)) }) + ") WITH ORDINALITY AS v(" + elementNames(n) + ", n)"
}

func elementNames(n int) string {
	return list(n, ", ", func(i int) string { return "c" + strconv.Itoa(i) })
}

func element(i int) string { return "v.c" + strconv.Itoa(i) }
