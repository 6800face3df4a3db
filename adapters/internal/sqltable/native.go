package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Under [adapters.Schema.NativeComparison], only filters and orderings compare as the columns do.
// Keys are still found and locked by their bytes, so all schemas of a table agree on the lock order.

// views holds a table as its filters see it, and as its orderings do. Without native comparison, both are the table itself.
// The native view for orderings has one more column for each of the key's, which compares exactly.
type views struct{ filtered, sorted *Table }

func newViews(t *Table) views {
	if !t.Schema.NativeComparison {
		return views{t, t}
	}
	view := func(columns []Column) *Table {
		return &Table{Stored: t.Stored, Schema: t.Schema, Columns: columns, Statements: t.Statements, dialect: t.dialect}
	}
	v := views{view(slices.Clone(t.Columns)), view(slices.Concat(t.Columns, t.Keys()))}
	for i, c := range t.Columns {
		switch {
		case c.Native == nil:
		case !c.Native.Approximate:
			v.filtered.Columns[i].Codec, v.sorted.Columns[i].Codec = *c.Native, *c.Native
		case i >= t.Schema.KeyColumns:
			v.sorted.Columns[i].Codec = *c.Native
		}
	}
	return v
}

// breakNativeTies lets the key's bytes decide between keys that their columns take for
// equal. A view may hold such keys, and so may a table whose key's index is stricter than its column.
func (o *ordering) breakNativeTies() {
	t := o.table
	for i, order := range o.by {
		if order.Column >= t.Schema.KeyColumns || t.Columns[order.Column].Native == nil || len(t.Columns[order.Column].Equal) == 1 {
			continue
		}
		order.Column += len(t.Columns)
		if o.by = append(slices.Clip(o.by), order); o.after != nil {
			o.after = append(slices.Clip(o.after), o.after[i])
		}
	}
}

// storedAtPlace returns an operand for the i-th value of the place, in an Approximate column.
// It is what the place's own row holds, as long as that row still reads as the place says.
func (o *ordering) storedAtPlace(f *filter, i int) string {
	t, column := o.table, o.by[i].Column
	exact, native := &t.Columns[column], o.column(i)
	sameKey := t.KeyMatch(func(key int) string {
		return f.bind(&t.Columns[key], o.after[slices.IndexFunc(o.by, func(order adapters.Order) bool { return order.Column == key })])
	})
	return "COALESCE((SELECT " + native.Sort.Expr + " FROM " + t.Quoted + " AS t WHERE " + sameKey + " AND " + exact.equals(f.bind(exact, o.after[i])) + "), " +
		native.Sort.Operand(f.bind(native, o.after[i])) + ")"
}

// nullIndexing is what a table's indexes offer to an ordering by a nullable column.
type nullIndexing struct {
	// ordinary means that some index has NULL where the column itself sorts it, and lowest that some index has it lowest.
	ordinary, lowest bool
	// continues means that some index goes on with the ordering's next column.
	continues bool
}

// indexing looks for the ordering's i-th column in the table's indexes.
func (o *ordering) indexing(i int) (found nullIndexing) {
	for _, index := range o.table.Indexes {
		at := slices.Index(index.Columns, o.column(i).Stored.Name)
		if at < 0 {
			continue
		}
		lowest := index.Terms[at].NullsLowest
		found.ordinary, found.lowest = found.ordinary || !lowest, found.lowest || lowest
		found.continues = found.continues || i+1 < len(o.by) && at+1 < len(index.Columns) && index.Columns[at+1] == o.column(i+1).Stored.Name
	}
	return found
}

// HashOf binds a value to s, and returns an integer expression that is the same for all the values which a
// filter on the column takes for equal to it. It returns "" if a filter takes no other value for equal.
func HashOf(s *sqlconn.Statement, t *Table, column int, v adapters.Value) string {
	f := t.newFilter(s)
	c := &f.Columns[column]
	if c.Hash == nil || !c.comparable(v) {
		return ""
	}
	return c.Hash(t.Quoted, f.bind(c, v))
}
