// Package sqltable fits a schema to a table as the catalogue describes it, and
// writes the statements that read, change and mend that table. It does no I/O.
//
// Every statement calls its table t.
package sqltable

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Dialect is where databases differ in their SQL.
type Dialect struct {
	Quote func(name string) string
	// Locate splits a collection's name. The namespace is empty for the default one.
	Locate func(collection string) (namespace, table string)
	// Parameter returns the placeholder of an argument, given its number and its Codec.Type.
	Parameter func(number int, sqlType string) string
	// In returns the test that a side is among values, which it binds to s.
	In func(s *sqlconn.Statement, column *Column, side Side, values []adapters.Value) string
	// Array, if not nil, encodes n values of a column as one argument, for unnest.
	Array func(column *Column, n int, at func(int) adapters.Value) driver.Value
	// Reserve, if not empty, is the format of a test that is true once it has reserved
	// a key, as in [adapters.GetRequest]. It takes the integer that Reservation returns.
	Reserve     string
	Reservation func(t *Table, key adapters.Key) int64
	// Changes, if not empty, is a query for the number of rows that the last statement changed.
	Changes string
	// Position is the function that finds one text in another.
	Position string

	// Types are the column types of new tables, by kind.
	Types map[adapters.Kind]string
	// Float32, if not empty, is the type for a float of single precision.
	Float32 string
	// Decimal is the type for a decimal.
	Decimal string
	// DecimalIdentity, if not nil, means that this type is text. It returns an expression
	// that is the same for all spellings of a column's number, for a unique index to hold.
	DecimalIdentity func(quoted string) string
	// SerialKey is the definition of a key column that numbers its rows.
	SerialKey string
	// Literal returns a value as a column's default.
	Literal func(adapters.Value) string
	// IndexedCheck, if not nil, returns a constraint that a new column needs in order to be indexed.
	IndexedCheck func(quoted string, kind adapters.Kind) string
	// NullsFirst follows a nullable column in an index, to make NULL sort first.
	NullsFirst string
	// Retype, if not empty, is the format of a statement that gives a table's column a type.
	Retype string
}
