package sqltable

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Table is a stored table that fits a schema. It is safe for concurrent use.
type Table struct {
	*Stored
	Schema *adapters.Schema
	// Columns are in the schema's order.
	Columns []Column
	// Unique holds the unique indexes other than the key, as indexes into Columns.
	Unique [][]int

	Statements Statements

	dialect Dialect
	written []int // the columns that an insert sets, starting with the key
	owned   ownership
	views   views
}

// Column is a field, the column that keeps it, and the way between them.
type Column struct {
	Field  adapters.Column
	Stored *StoredColumn
	// Quoted is the column's name as statements give it.
	Quoted string
	Codec
}

// newTable returns a table whose fields have no stored columns yet.
func newTable(d Dialect, schema *adapters.Schema, stored *Stored) *Table {
	t := &Table{Stored: stored, Schema: schema, Columns: make([]Column, len(schema.Columns)), dialect: d}
	for i, field := range schema.Columns {
		t.Columns[i] = Column{Field: field, Quoted: d.Quote(field.Name)}
	}
	return t
}

// Keys returns the key's columns.
func (t *Table) Keys() []Column { return t.Columns[:t.Schema.KeyColumns] }

// KeyNames lists the key's columns.
func (t *Table) KeyNames() string {
	return List(t.Schema.KeyColumns, ", ", func(i int) string { return t.Columns[i].Quoted })
}

// KeyIsReadable reports whether the role may read the key.
func (t *Table) KeyIsReadable() bool { return !slices.ContainsFunc(t.Keys(), fitter{t}.unreadable) }

// LooseKey reports whether the table treats some different keys as equal, such as "ann" and "ANN".
func (t *Table) LooseKey() bool {
	return slices.ContainsFunc(t.Keys(), func(c Column) bool { return len(c.Equal) > 1 })
}

// Token returns the token's column. The schema must have one.
func (t *Table) Token() *Column { return &t.Columns[t.Schema.Token.Column] }

// AdvancesToken reports whether an upsert computes the new token from the stored one.
func (t *Table) AdvancesToken() bool {
	return t.Schema.Token != nil && t.Schema.Token.Unset.Kind() != adapters.KindText
}

// HasTimeToken reports whether there is a token, and it is a time.
func (t *Table) HasTimeToken() bool {
	return t.Schema.Token != nil && t.Schema.Token.Unset.Kind() == adapters.KindTime
}

// TokenStep returns the least by which a time token rises.
func (t *Table) TokenStep() time.Duration { return max(t.Token().Step, time.Microsecond) }

// copiesNullToken reports whether an operation's value in a column stands for a time token that was NULL, and is written so.
func (t *Table) copiesNullToken(op *adapters.Op, column int) bool {
	return op.Verbatim && t.HasTimeToken() && column == t.Schema.Token.Column && op.Record[column] == t.Schema.Token.Unset && t.Token().takesNull()
}

// Fit returns why an operation's record cannot be stored exactly, if it cannot.
func (t *Table) Fit(op *adapters.Op) error {
	if t.View { // the engine knows, unless the view has taken a table's place since
		return fmt.Errorf("%w: %q is now a view, which can only be read", contracts.ErrNotSupported, t.Name)
	}
	columns, left := t.written, t.Defaulted(op)
	switch op.Action {
	case adapters.Delete, adapters.Update:
		if !t.Holds(op.Key()) {
			return contracts.ErrNotFound
		}
		if columns = columns[t.Schema.KeyColumns:]; op.Action == adapters.Delete {
			return nil
		}
		left = t.Kept(op)
	case adapters.Insert, adapters.Upsert:
		if op.GenerateKey {
			columns = columns[1:]
		}
	}
	for _, i := range columns {
		switch c, v := &t.Columns[i], op.Record[i]; {
		case left.Has(i), t.copiesNullToken(op, i):
		case v.IsNull():
			// A trigger may fill it in; if not, the database refuses it.
			if c.Stored.NotNull && t.Intercepts == (Actions{}) && !t.MayRekey {
				return fmt.Errorf("%w: field %s is NULL, but its column is NOT NULL",
					&contracts.ConstraintError{Collection: t.Schema.Collection, Constraint: c.Field.Name}, c.Field.Field)
			}
		case c.Fit != nil:
			if err := c.Fit(v); err != nil {
				return fmt.Errorf("%w: field %s does not fit column %q (%s): %w",
					contracts.ErrInvalid, c.Field.Field, c.Stored.Name, c.Stored.Type, err)
			}
		}
	}
	return nil
}

// Holds reports whether the key's columns could hold a key at all.
func (t *Table) Holds(key adapters.Key) bool {
	for i, v := range key {
		if !t.Columns[i].comparable(v) {
			return false
		}
	}
	return true
}

func (c *Column) comparable(v adapters.Value) bool { return c.Comparable == nil || c.Comparable(v) }

// List joins n items with a separator.
func List(n int, separator string, item func(i int) string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, separator)
}

// FieldsOf returns the schema's column for each of an index's, or -1.
func (t *Table) FieldsOf(index StoredIndex) []int {
	columns := make([]int, len(index.Columns))
	for i, name := range index.Columns {
		columns[i] = t.fieldOf(name)
	}
	return columns
}

// fieldOf returns the schema's column for a stored one, or -1.
func (t *Table) fieldOf(name string) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.Stored != nil && c.Stored.Name == name })
}

// KeyIndex returns the key as an index.
func (t *Table) KeyIndex() adapters.Index {
	columns := make([]int, t.Schema.KeyColumns)
	for i := range columns {
		columns[i] = i
	}
	return adapters.Index{Name: "key", Unique: true, Columns: columns}
}

// RespellsUnique reports whether a write may have to look up a spelling for some unique index.
// The rows of one statement do not see each other when they do so.
func (t *Table) RespellsUnique() bool {
	return slices.ContainsFunc(t.Indexes, func(index StoredIndex) bool { return index.Unique && t.respelled(t.FieldsOf(index)) })
}

// respelled reports whether a write to one of the columns may take another row's spelling.
func (t *Table) respelled(columns []int) bool {
	return slices.ContainsFunc(columns, func(i int) bool { return i >= 0 && t.Columns[i].Spellings != nil })
}
