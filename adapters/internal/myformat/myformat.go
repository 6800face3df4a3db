// Package myformat defines the tables that repokit creates on MySQL and MariaDB, and the columns and indexes
// that it adds to others. They are a stored format: later releases must go on reading them. Its invariants:
//
//   - A definition states its engine, row format, character set and collation, so that no default of the server's matters.
//   - A column holds every value of its field, and a unique index refuses only a value that is exactly the same.
//
// Text is LONGTEXT, of which an index holds a prefix. In a key it is VARBINARY, because an index
// has room for only 768 characters, and the server cannot read rows in order by a prefix.
package myformat

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Table is a table that is to be created or extended on a server.
type Table struct {
	sqltable.Definition
	Server mytext.Server
}

// Create returns the one statement that creates the table with its indexes.
func (t Table) Create() string {
	var parts []string
	for i := range t.Columns {
		parts = append(parts, t.Column(i, false))
	}
	parts = append(parts, t.primaryKey()...)
	for _, index := range t.Schema.Indexes {
		parts = append(parts, t.Index(index)...)
	}
	return "CREATE TABLE " + t.Quoted + " (\n\t" + strings.Join(parts, ",\n\t") +
		"\n) ENGINE=InnoDB ROW_FORMAT=DYNAMIC DEFAULT CHARSET=utf8mb4 COLLATE=" + t.Server.ExactCollation()
}

// Column returns the definition of the i-th column. One that is added gives the rows that are there its field's zero value.
func (t Table) Column(i int, added bool) string {
	c := &t.Columns[i]
	if i == 0 && t.SerialKey() {
		return c.Quoted + " BIGINT NOT NULL AUTO_INCREMENT"
	}
	sqlType := t.sqlType(i)
	constraints := t.ColumnConstraints(i, added)
	if before, constant, ok := strings.Cut(constraints, " DEFAULT "); ok {
		if strings.HasPrefix(sqlType, "LONG") {
			constant = "(" + constant + ")" // MySQL gives a long column no default but an expression
		}
		constraints = before + " DEFAULT " + strings.TrimPrefix(constant, "TIMESTAMP ") // and a time only as text
	}
	unique := func(index adapters.Index) bool { return index.Unique && slices.Contains(index.Columns, i) }
	if c.Field.Decimal && c.Stored == nil && (i < t.Schema.KeyColumns || slices.ContainsFunc(t.Schema.Indexes, unique)) {
		constraints += " COMMENT " + mytext.Text(mycolumn.CanonicalDecimal)
	}
	return c.Quoted + " " + sqlType + constraints
}

// fixedType is the type of a column whose values have one size.
type fixedType struct {
	sql   string
	bytes int
}

var fixedTypes = map[adapters.Kind]fixedType{
	adapters.KindBool: {"BOOLEAN", 1}, adapters.KindInt: {"BIGINT", 8}, adapters.KindFloat: {"DOUBLE", 8},
	adapters.KindTime: {"DATETIME(6)", 8}, adapters.KindUUID: {"CHAR(36) CHARACTER SET ascii COLLATE ascii_bin", 36},
}

func (t Table) sqlType(i int) string {
	field := t.Columns[i].Field
	switch fixed, isFixed := fixedTypes[field.Kind]; {
	case field.Kind == adapters.KindFloat && field.Float32:
		return "FLOAT"
	case isFixed:
		return fixed.sql
	case i < t.Schema.KeyColumns:
		return "VARBINARY(" + strconv.Itoa(t.keyWidth()) + ")"
	case isBinary(field):
		return "LONGBLOB"
	}
	// MySQL's own JSON would reorder members and round numbers, and its DECIMAL has a fixed scale.
	return "LONGTEXT CHARACTER SET utf8mb4 COLLATE " + t.Server.ExactCollation()
}

func isBinary(field adapters.Column) bool { return field.Kind == adapters.KindBytes && !field.Decimal }

// maxKeyBytes is the limit of the engine's on all the parts of a key together, of which each of a fixed size counts at least 8.
const maxKeyBytes = 1024

// keyWidth returns the length of a key's text and bytes columns. Three of them fill an index, so they then leave the others their share.
func (t Table) keyWidth() int {
	fixed := 0
	for _, c := range t.Keys() {
		if _, ok := fixedTypes[c.Field.Kind]; ok {
			fixed++
		}
	}
	if t.Schema.KeyColumns-fixed == maxIndexBytes/maxKeyBytes {
		return maxKeyBytes - 8*fixed
	}
	return maxKeyBytes
}
