package sqltable

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/query"
)

// SelfReferences returns the foreign keys by which the table's rows refer to each other, if the role can read them.
func SelfReferences(t *Table) (keys []ForeignKey) {
	unreadable := func(r Reference) bool {
		return slices.Contains(t.Unreadable, r.From) || slices.Contains(t.Unreadable, r.To)
	}
	for _, key := range t.ForeignKeys {
		if key.Table == t.Quoted && !slices.ContainsFunc(key.Columns, unreadable) {
			keys = append(keys, key)
		}
	}
	return keys
}

// References makes s read, for each matching row that refers to another by a self-reference, the keys of both.
func References(s *sqlconn.Statement, t *Table, reference ForeignKey, where *adapters.Condition) error {
	f, quote, width, n := t.newFilter(s), t.dialect.Quote, t.Schema.KeyColumns, len(reference.Columns)
	alias := func(i int) string { return quote("repokit " + strconv.Itoa(i)) }
	parents := "SELECT " + List(width, ", ", func(i int) string { return t.Columns[i].Read + " AS " + alias(i) }) + ", " +
		List(n, ", ", func(i int) string { return "t." + quote(reference.Columns[i].To) + " AS " + alias(width+i) }) + " FROM " + t.Quoted + " AS t"
	s.SQL = "SELECT " + t.SelectList(OnlyKeys) + ", " + List(width, ", ", func(i int) string { return "p." + alias(i) }) +
		" FROM " + t.Quoted + " AS t JOIN (" + parents + ") AS p ON " +
		List(n, " AND ", func(i int) string { return "p." + alias(width+i) + " = t." + quote(reference.Columns[i].From) }) +
		" WHERE " + f.condition(where, false)
	s.Long = true
	return f.finish()
}

// DeleteTogether makes s delete rows in one statement, whatever the table's batch size.
func DeleteTogether(s *sqlconn.Statement, t *Table, ops []*adapters.Op) error {
	f := filter{Table: t, statement: s}
	s.SQL, s.Once = t.Statements.DeleteWhere(f.anyKey(ops)), true
	return f.finish()
}

// Unlink makes s set to NULL the self-references of some rows, as far as their columns allow. If none does, its SQL stays empty.
func Unlink(s *sqlconn.Statement, t *Table, ops []*adapters.Op) error {
	var assignments []string
	for _, column := range t.Stored.Columns {
		refers := func(key ForeignKey) bool {
			return slices.ContainsFunc(key.Columns, func(r Reference) bool { return r.From == column.Name })
		}
		if !column.NotNull && !column.Computed && slices.ContainsFunc(SelfReferences(t), refers) {
			assignments = append(assignments, t.dialect.Quote(column.Name)+" = NULL")
		}
	}
	if assignments == nil {
		return nil
	}
	f := filter{Table: t, statement: s}
	s.SQL, s.Once = "UPDATE "+t.Quoted+" AS t SET "+strings.Join(assignments, ", ")+" WHERE "+f.anyKey(ops), true
	return f.finish()
}

// anyKey returns the test that a row has the key of one of the operations.
func (f *filter) anyKey(ops []*adapters.Op) string {
	either := adapters.Condition{Op: query.OpOr}
	for _, op := range ops {
		same := adapters.Condition{Op: query.OpAnd}
		for i, v := range op.Key() {
			same.Conditions = append(same.Conditions, adapters.Condition{Op: query.OpEq, Column: i, Values: []adapters.Value{v}})
		}
		if len(same.Conditions) == 1 {
			same = same.Conditions[0] // so that they become one list
		}
		either.Conditions = append(either.Conditions, same)
	}
	return f.condition(&either, false)
}
