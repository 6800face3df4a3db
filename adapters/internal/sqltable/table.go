package sqltable

import (
	"fmt"
	"strings"
	"sync/atomic"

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

	dialect *Dialect
	written []int // the columns that an insert sets, starting with the key
	// identifying are those of them that [Table.Identifying] returns.
	identifying []int
	writes      [formCount]atomic.Pointer[string]
	gets        [getCount]atomic.Pointer[string]
}

// Column is a field, the column that keeps it, and the way between them.
type Column struct {
	Field  adapters.Column
	Stored *StoredColumn
	Codec
	quoted string
}

// Keys returns the key's columns.
func (t *Table) Keys() []Column { return t.Columns[:t.Schema.KeyColumns] }

// SetBased reports whether one statement can take any number of keys or rows.
func (t *Table) SetBased() bool { return t.dialect.Array != nil }

// Intercepts reports whether a trigger or a rule may do something else in place of an action.
func (t *Table) Intercepts(action adapters.Action) bool {
	inserts := action == adapters.Insert || action == adapters.Upsert
	return t.InterceptsInsert && inserts || t.InterceptsChange && action != adapters.Insert
}

// Fit returns why an operation's record cannot be stored exactly, if it cannot.
func (t *Table) Fit(op *adapters.Op) error {
	columns := t.written
	switch op.Action {
	case adapters.Delete, adapters.Update:
		if !t.Holds(op.Key()) {
			return contracts.ErrNotFound
		}
		if columns = columns[t.Schema.KeyColumns:]; op.Action == adapters.Delete {
			return nil
		}
	case adapters.Insert, adapters.Upsert:
		if op.GenerateKey {
			columns = columns[1:]
		}
	}
	for _, i := range columns {
		switch c, v := &t.Columns[i], op.Record[i]; {
		case v.IsNull():
			// A trigger may fill it in; if not, the database refuses it.
			if c.Stored.NotNull && !t.InterceptsInsert && !t.InterceptsChange {
				return fmt.Errorf("%w: field %s is NULL, but column %q is NOT NULL", contracts.ErrConstraint, c.Field.Field, c.Stored.Name)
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

// cached returns the text in slot, building it the first time.
func cached(slot *atomic.Pointer[string], build func() string) string {
	if text := slot.Load(); text != nil {
		return *text
	}
	text := build()
	slot.Store(&text)
	return text
}

// list joins n items with a separator.
func list(n int, separator string, item func(i int) string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, separator)
}
