package sqltable

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// MaxName is the length in bytes to which PostgreSQL silently cuts a name.
const MaxName = 63

// CheckName refuses a collection whose table would not get the name that it asks for.
func (d *Dialect) CheckName(collection string) error {
	if _, name := d.Locate(collection); len(name) > MaxName {
		return fmt.Errorf("%w: the table name %q is longer than the limit of %d bytes", contracts.ErrInvalid, name, MaxName)
	}
	return nil
}

// Script returns all that a collection needs in an empty database.
func (d *Dialect) Script(schema *adapters.Schema) string {
	statements := d.Create(schema)
	if namespace, _ := d.Locate(schema.Collection); namespace != "" {
		statements = slices.Insert(statements, 0, "CREATE SCHEMA IF NOT EXISTS "+d.Quote(namespace))
	}
	return strings.Join(statements, ";\n") + ";\n"
}

// Create returns the statements that create a collection and its indexes.
func (d *Dialect) Create(schema *adapters.Schema) (statements []string) {
	namespace, name := d.Locate(schema.Collection)
	quoted := d.Quote(name)
	if namespace != "" {
		quoted = d.Quote(namespace) + "." + quoted
	}
	column := func(i int) indexedColumn { return d.newIndexedColumn(schema.Columns[i]) }
	body := list(len(schema.Columns), ",\n\t", func(i int) string { return d.define(schema, i, false) })
	if !hasSerialKey(schema) {
		body += ",\n\tPRIMARY KEY (" + list(schema.KeyColumns, ", ", func(i int) string { return d.Quote(schema.Columns[i].Name) }) + ")"
	}
	statements = append(statements, "CREATE TABLE "+quoted+" (\n\t"+body+"\n)")
	statements = append(statements, d.createNumberIndex(schema, name, quoted, keyIndex(schema), column)...)
	for _, index := range schema.Indexes {
		statements = append(statements, d.createIndex(schema, name, quoted, index, column)...)
	}
	return statements
}

func hasSerialKey(schema *adapters.Schema) bool {
	return schema.KeyColumns == 1 && schema.Columns[0].Kind == adapters.KindInt
}

func keyColumns(schema *adapters.Schema) []int {
	columns := make([]int, schema.KeyColumns)
	for i := range columns {
		columns[i] = i
	}
	return columns
}

func keyIndex(schema *adapters.Schema) adapters.Index {
	return adapters.Index{Name: "key", Unique: true, Columns: keyColumns(schema)}
}

func (d *Dialect) columnType(field adapters.Column) string {
	if field.Decimal {
		return d.Decimal
	}
	if field.Kind == adapters.KindFloat && field.Float32 && d.Float32 != "" {
		return d.Float32
	}
	return d.Types[field.Kind]
}

// define returns a column's definition. One that is added to a table has a default, for the rows that are there.
func (d *Dialect) define(schema *adapters.Schema, i int, added bool) string {
	field := schema.Columns[i]
	name := d.Quote(field.Name)
	if i == 0 && hasSerialKey(schema) {
		return name + " " + d.SerialKey
	}
	definition := name + " " + d.columnType(field)
	switch isToken := schema.Token != nil && schema.Token.Column == i; {
	case isToken && field.Kind == adapters.KindInt:
		definition += " DEFAULT 1"
	case isToken:
	case !field.Nullable:
		definition += " NOT NULL"
		fallthrough
	default:
		if added && !field.Zero.IsNull() {
			zero := field.Zero
			if field.Decimal {
				zero = adapters.Text(zero.Text()) // also if the field gives it as bytes
			}
			definition += " DEFAULT " + d.Literal(zero)
		}
	}
	indexed := i < schema.KeyColumns ||
		slices.ContainsFunc(schema.Indexes, func(index adapters.Index) bool { return slices.Contains(index.Columns, i) })
	if indexed && d.IndexedCheck != nil {
		definition += d.IndexedCheck(name, field.Kind)
	}
	return definition
}

// indexedColumn is a column as an index names it.
type indexedColumn struct {
	name     string
	nullable bool
	identity string // as in Codec
}

func (d *Dialect) newIndexedColumn(field adapters.Column) indexedColumn {
	c := indexedColumn{name: d.Quote(field.Name), nullable: field.Nullable}
	if field.Decimal && d.DecimalIdentity != nil {
		c.identity = d.DecimalIdentity(c.name)
	}
	return c
}

func (d *Dialect) createIndex(schema *adapters.Schema, table, quoted string, index adapters.Index, column func(int) indexedColumn) []string {
	return append([]string{d.indexSQL(schema, table, quoted, index, column)}, d.createNumberIndex(schema, table, quoted, index, column)...)
}

// createNumberIndex returns the second index, if any, that one needs because it holds
// decimals as text. It finds a number in any spelling, and if unique binds other programs too.
func (d *Dialect) createNumberIndex(schema *adapters.Schema, table, quoted string, index adapters.Index, column func(int) indexedColumn) []string {
	if !slices.ContainsFunc(index.Columns, func(i int) bool { return column(i).identity != "" }) {
		return nil
	}
	return []string{d.indexSQL(schema, table, quoted, index, func(i int) indexedColumn {
		c := column(i)
		c.name = cmp.Or(c.identity, c.name)
		return c
	})}
}

func (d *Dialect) indexSQL(schema *adapters.Schema, table, quoted string, index adapters.Index, column func(int) indexedColumn) string {
	verb, columns := "CREATE UNIQUE INDEX ", index.Columns
	if !index.Unique {
		// The key breaks ties in every order, so with it the index can find any page.
		verb = "CREATE INDEX "
		columns = slices.Concat(columns, slices.DeleteFunc(keyColumns(schema), func(i int) bool { return slices.Contains(columns, i) }))
	}
	definition := list(len(columns), ", ", func(i int) string {
		c := column(columns[i])
		if c.nullable {
			return c.name + d.NullsFirst
		}
		return c.name
	})
	return verb + d.Quote(indexName(table, index.Name, verb+definition)) + " ON " + quoted + " (" + definition + ")"
}

// indexName ends in a hash, because names are shared by all tables and may have to be cut.
func indexName(table, index, definition string) string {
	hash := sha256.Sum256([]byte(table + "\x00" + index + "\x00" + definition))
	suffix := fmt.Sprintf("_%x", hash[:4])
	name := table + "_" + index
	return strings.ToValidUTF8(name[:min(len(name), MaxName-len(suffix))], "") + suffix
}
