package sqlitedialect

import (
	"cmp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var columnTypes = map[adapters.Kind]string{
	adapters.KindBool: "BOOLEAN", adapters.KindInt: "INTEGER", adapters.KindFloat: "REAL", adapters.KindText: "TEXT",
	adapters.KindBytes: "BLOB", adapters.KindTime: "TIMESTAMP", adapters.KindUUID: "TEXT", adapters.KindJSON: "TEXT",
}

// Locate implements [sqltable.Definer].
func (Dialect) Locate(collection string) sqltable.Location {
	name := strings.TrimPrefix(collection, "main.")
	return sqltable.Location{Name: name, Quoted: quote(name)}
}

// CreateTable implements [sqltable.Definer].
func (d Dialect) CreateTable(t sqltable.Definition) []string {
	statements := []string{t.CreateTableSQL(func(i int) string { return defineColumn(t, i, false) })}
	statements = append(statements, createNumberIndex(t, t.KeyIndex())...)
	for _, index := range t.Schema.Indexes {
		statements = append(statements, d.CreateIndex(t, index)...)
	}
	return statements
}

// AddColumn implements [sqltable.Definer].
func (Dialect) AddColumn(t sqltable.Definition, i int) string {
	return "ALTER TABLE " + t.Quoted + " ADD COLUMN " + defineColumn(t, i, true)
}

func defineColumn(t sqltable.Definition, i int, added bool) string {
	c := &t.Columns[i]
	if i == 0 && t.SerialKey() {
		return c.Quoted + " INTEGER PRIMARY KEY AUTOINCREMENT"
	}
	columnType := columnTypes[c.Field.Kind]
	if c.Field.Decimal {
		columnType = "TEXT" // a NUMERIC would round to 15 digits
	}
	definition := c.Quoted + " " + columnType + t.ColumnConstraints(i, added)
	indexed := i < t.Schema.KeyColumns ||
		slices.ContainsFunc(t.Schema.Indexes, func(index adapters.Index) bool { return slices.Contains(index.Columns, i) })
	if indexed && c.Field.Kind == adapters.KindTime {
		definition += timeCheck(c.Quoted)
	}
	return definition
}

// CreateIndex implements [sqltable.Definer].
func (Dialect) CreateIndex(t sqltable.Definition, index adapters.Index) []string {
	plain := t.CreateIndexSQL(index, func(c *sqltable.Column) string { return c.Quoted })
	return append([]string{plain}, createNumberIndex(t, index)...)
}

// createNumberIndex returns the second index that is needed if an index holds decimals as text.
// It finds a number in any spelling, and if it is unique it binds other programs too.
func createNumberIndex(t sqltable.Definition, index adapters.Index) []string {
	if !slices.ContainsFunc(index.Columns, func(i int) bool { return identity(&t.Columns[i]) != "" }) {
		return nil
	}
	return []string{t.CreateIndexSQL(index, func(c *sqltable.Column) string { return cmp.Or(identity(c), c.Quoted) })}
}

// identity returns the [sqltable.Codec.Identity] that a column has, or will have once it is created.
func identity(c *sqltable.Column) string {
	if c.Stored == nil && c.Field.Decimal {
		return decimalIdentity(c.Quoted)
	}
	return c.Identity
}
