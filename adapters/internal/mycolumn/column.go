// Package mycolumn decides how a field is kept in a column of MySQL or MariaDB.
package mycolumn

import (
	"database/sql/driver"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// SortLength is the max_sort_length that a session must have.
const SortLength = 16384

// CanonicalDecimal is the comment of a text column that has each number in its canonical spelling.
const CanonicalDecimal = "a decimal with no needless sign, zero or point"

// Column is what information_schema says of a column.
type Column struct {
	// Table is quoted, with its database.
	Table                                                   string
	Name, DataType, ColumnType, Charset, Collation, Comment string
	Length, OctetLength                                     int64
	Precision, Scale, TimePrecision                         int
	NotNull, Indexed, ZeroDate                              bool
	Server                                                  mytext.Server
}

// Adapt returns the way to keep a field in the column, if there is one.
func (c *Column) Adapt(field adapters.Column) (sqltable.Codec, bool) {
	ref := "t." + mytext.Quote(c.Name)
	codec := sqltable.Plain(ref, TypeOf(field.Kind), Encode)
	switch {
	case field.Kind == adapters.KindTime:
		codec.Read = "CAST(" + ref + " AS CHAR)"
	case field.Kind == adapters.KindFloat:
		codec.Read = ref + " + 0e0"
	case c.DataType == "varbinary":
		codec.Type = binaryType
	}
	return codec, true
}

// Refusal returns the error that an expression of this package has raised on purpose, or nil for any other.
func Refusal(uint16, string) error { return nil }

// ReadResult converts a value of an application's own query, which is not NULL, for a field.
func ReadResult(field *adapters.Column, _ string, stored driver.Value) (adapters.Value, error) {
	return sqltable.ReadResult(field, stored)
}

// EqFold implements [sqltable.Searcher].
func (c *Column) EqFold(*sqlconn.Statement, *sqltable.Column, string) (string, error) {
	return "", contracts.ErrNotSupported
}

// ContainsFold implements [sqltable.Searcher].
func (c *Column) ContainsFold(*sqlconn.Statement, *sqltable.Column, string) (string, error) {
	return "", contracts.ErrNotSupported
}

// Has implements [sqltable.Searcher].
func (c *Column) Has(*sqlconn.Statement, *sqltable.Column, *adapters.Condition) (string, error) {
	return "", contracts.ErrNotSupported
}
