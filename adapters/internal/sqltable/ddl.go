package sqltable

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// MaxName is the length in bytes of the longest name that every supported database keeps whole.
// It holds on all of them, so that a program can move from one to another.
const MaxName = 63

// SplitName takes a name of two parts for schema.table, and any other for a table's.
func SplitName(collection string) (namespace, table string) {
	namespace, table, _ = strings.Cut(collection, ".")
	if namespace == "" || table == "" || strings.Contains(table, ".") {
		return "", collection
	}
	return namespace, table
}

// NameChecker is a [Dialect] whose database refuses or alters some names.
type NameChecker interface {
	// CheckNames returns ErrInvalid if a schema has such a name.
	CheckNames(schema *adapters.Schema) error
}

// CheckNames refuses a schema whose table or columns might not get the names that it asks for.
func CheckNames(d Dialect, schema *adapters.Schema) error {
	if name := d.Locate(schema.Collection).Name; len(name) > MaxName {
		return fmt.Errorf("%w: the table name %q is longer than the limit of %d bytes", contracts.ErrInvalid, name, MaxName)
	}
	if checker, ok := d.(NameChecker); ok {
		return checker.CheckNames(schema)
	}
	return nil
}

// Script returns all that a collection needs in an empty database.
func Script(d Dialect, schema *adapters.Schema) string {
	return strings.Join(slices.Concat(d.Locate(schema.Collection).Setup, create(d, schema)), ";\n") + ";\n"
}

// create returns the statements that create a collection and its indexes.
func create(d Dialect, schema *adapters.Schema) []string {
	at := d.Locate(schema.Collection)
	return d.CreateTable(Definition{newTable(d, schema, &Stored{Name: at.Name, Quoted: at.Quoted})})
}

// Definition is a table that is to be created or extended, and writes the standard parts of
// the DDL. A column that does not exist yet has a nil Stored and no Codec. Statements is nil.
type Definition struct{ *Table }

// SerialKey reports whether a new table numbers its rows, as it does if its key is one integer.
func (t Definition) SerialKey() bool {
	return t.Schema.KeyColumns == 1 && t.Columns[0].Field.Kind == adapters.KindInt
}

// CreateTableSQL returns CREATE TABLE without indexes. define returns the
// definition of the i-th column, which for a SerialKey includes PRIMARY KEY.
func (t Definition) CreateTableSQL(define func(i int) string) string {
	body := List(len(t.Columns), ",\n\t", define)
	if !t.SerialKey() {
		body += ",\n\tPRIMARY KEY (" + t.KeyNames() + ")"
	}
	return "CREATE TABLE " + t.Quoted + " (\n\t" + body + "\n)"
}

// ColumnConstraints returns the NOT NULL and DEFAULT that follow the type of the i-th column.
// A column that is added to a table has a default, for the rows that are there, and so has one that is never written.
func (t Definition) ColumnConstraints(i int, added bool) (sql string) {
	field := t.Columns[i].Field
	if t.Schema.Token != nil && t.Schema.Token.Column == i {
		if field.Kind == adapters.KindInt {
			return " DEFAULT 1"
		}
		return ""
	}
	if !field.Nullable {
		sql = " NOT NULL"
	}
	if zero := field.Zero; (added || field.ReadOnly) && !zero.IsNull() {
		if field.Decimal {
			zero = adapters.Text(zero.Text()) // also if the field gives it as bytes
		}
		sql += " DEFAULT " + t.dialect.Literal(zero)
	}
	return sql
}

// CreateIndexSQL returns CREATE INDEX. term returns the way in which the index lists a column.
func (t Definition) CreateIndexSQL(index adapters.Index, term func(*Column) string) string {
	verb, columns := "CREATE UNIQUE INDEX ", index.Columns
	if !index.Unique {
		verb, columns = "CREATE INDEX ", t.WithKey(columns)
	}
	definition := List(len(columns), ", ", func(i int) string { return term(&t.Columns[columns[i]]) })
	return verb + t.dialect.Quote(IndexName(t.Name, index.Name, verb+definition)) + " ON " + t.Quoted + " (" + definition + ")"
}

// WithKey appends the key to the columns of an index. It breaks ties in every order, so with it the index can find any page.
func (t Definition) WithKey(columns []int) []int {
	return slices.Concat(columns, slices.DeleteFunc(t.KeyIndex().Columns, func(i int) bool { return slices.Contains(columns, i) }))
}

// IndexName names a new index. It ends in a hash, because names may be shared by all tables and may have to be cut.
func IndexName(table, index, definition string) string {
	hash := sha256.Sum256([]byte(table + "\x00" + index + "\x00" + definition))
	suffix := fmt.Sprintf("_%x", hash[:4])
	name := table + "_" + index
	return strings.ToValidUTF8(name[:min(len(name), MaxName-len(suffix))], "") + suffix
}
