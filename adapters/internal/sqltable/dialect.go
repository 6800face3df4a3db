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

// Stored is a table as the catalogue describes it.
type Stored struct {
	// Name is the table's own name, and Quoted the one that statements use.
	Name, Quoted string
	Columns      []StoredColumn
	Indexes      []StoredIndex

	// InterceptsInsert and InterceptsChange mean that a trigger or the like may
	// skip or alter a row that is inserted, or one that is updated or deleted.
	InterceptsInsert, InterceptsChange bool
	// Cascades holds the actions that may change other rows, through a trigger, a rule or a foreign key.
	Cascades struct{ Insert, Update, Delete bool }
	// Inherited means that child tables may repeat a key.
	Inherited bool
	// Guarded means that a policy may keep a row that can be read from being changed.
	Guarded bool
	// MayRekey means that a trigger may store a new row under another key than it was given.
	MayRekey bool
	// View means that no column or index can be added.
	View bool
	// PartitionedBy holds the columns that every unique index must include.
	PartitionedBy []string
	// OpaqueUnique means that rows can collide in ways that Indexes do not show.
	OpaqueUnique bool
	// NoConflictClause means that ON CONFLICT does not work on this table.
	NoConflictClause bool
	// OneByOne means that a statement may write only one row.
	OneByOne bool
	// Partial means that a statement that fails may leave changes behind.
	Partial bool
	// AfterVerb follows INSERT or UPDATE of one row, and AfterVerbMany an INSERT of several.
	AfterVerb, AfterVerbMany string
	// BeforeValues precedes the values of an INSERT that gives the key.
	BeforeValues string
}

// StoredColumn is a column as the catalogue describes it.
type StoredColumn struct {
	Name, Type string
	NotNull    bool
	// Computed means that the database fills the column in, and refuses a value for it.
	Computed bool
	// Required means that an insert must give it a value.
	Required bool
	// Adapt returns the way to keep a field in this column, if there is one.
	Adapt func(field adapters.Column) (Codec, bool)
	// Remedy, if not empty, is the advice for a field that Adapt refuses, in place of Dialect.Retype.
	Remedy string
	Keys   KeySource
}

// KeySource says where a key column's next numbers come from. With no field
// set, they follow the largest key in the table.
type KeySource struct {
	// Sequence hands out numbers.
	Sequence Sequence
	// Default means that numbers can be had only by inserting the column's default.
	Default bool
	// Highest is an expression for the largest key that the table has ever held.
	Highest string
}

// Sequence numbers rows, and stays above the keys that are given by hand.
type Sequence interface {
	// Next returns n rising numbers, above every key in the table.
	Next(c *sqlconn.Conn, n int) ([]int64, error)
	// Pass makes all later numbers greater than key.
	Pass(c *sqlconn.Conn, key int64) error
}

// StoredIndex is an index over plain columns, or a primary key.
type StoredIndex struct {
	Columns []string
	Unique  bool
	// Partial means that it leaves some rows out.
	Partial bool
}

// Codec is the way to keep one field in one column.
type Codec struct {
	// Read is the expression to select.
	Read string
	// Type is the SQL type of the column's arguments, and Cast the one that they
	// are converted to for storing, if the database does not do so by itself.
	Type, Cast string
	// Equal holds the comparisons that together make exact equality. The first can use an index.
	Equal []Side
	// Sort orders and compares as the field's values do.
	Sort Side
	// Text is the column as text that sorts by bytes.
	Text string
	// Narrow, if not nil, returns a rough test that an index can serve, and that
	// holds for all rows from a value up, or down.
	Narrow func(s *sqlconn.Statement, v adapters.Value, up bool) string

	// Encode makes an argument of a value that is not NULL. Store, if not nil,
	// does so in its place for a value that is written.
	Encode, Store func(adapters.Value) driver.Value
	// Fit, if not nil, says why the column cannot hold a value exactly.
	Fit func(adapters.Value) error
	// Comparable, if not nil, reports whether Equal and Sort can take a value.
	// One that they cannot equals nothing, unless Growing is set.
	Comparable func(adapters.Value) bool
	// Growing means that the column's type may have gained values since it was described.
	Growing bool
	// Single means that a float is read from single precision into a field of the same.
	Single bool
}

// Side is a column's side of a comparison.
type Side struct {
	Expr string
	// Cast is the type that the argument is converted to, if any.
	Cast string
}

// Plain returns the codec of a column that needs no conversion.
func Plain(ref, sqlType string, encode func(adapters.Value) driver.Value) Codec {
	side := Side{Expr: ref}
	return Codec{Read: ref, Type: sqlType, Equal: []Side{side}, Sort: side, Text: ref, Encode: encode}
}

func cast(expr, sqlType string) string {
	if sqlType == "" {
		return expr
	}
	return expr + "::" + sqlType
}
