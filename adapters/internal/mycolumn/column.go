// Package mycolumn decides how a field is kept in a column of MySQL or MariaDB: how it is
// read, written, compared and sorted, and which values the column cannot hold.
//
// It does no I/O and keeps no state. Each codec that it returns keeps three promises:
//
//   - A value that the server would round, cut, pad or respell is refused before it is sent.
//   - The server compares and sorts the column as Go does the field, whatever the column's
//     collation and character set are, and however long its values. Only its Native codec does not.
//   - What it reads does not depend on the driver's protocol or options. Times are read as text, and floats in double precision.
//
// It relies on a session in utf8mb4 and UTC, whose max_sort_length is [SortLength], and whose sql_mode is strict but takes zero dates.
package mycolumn

import (
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Column is what the catalogue says of a column. It is a [sqltable.Searcher].
type Column struct {
	// Table is quoted, with its database.
	Table string
	// These are as in information_schema.COLUMNS.
	Name, DataType, ColumnType, Charset, Collation, Comment string
	Length, OctetLength                                     int64
	Precision, Scale, TimePrecision                         int
	NotNull                                                 bool
	// ZeroDate means that its default is 0000-00-00.
	ZeroDate bool
	// Indexed means that some index has it, and Unique that a unique one does.
	Indexed, Unique bool
	// Repertoire holds the characters of its character set, if [Column.NeedsRepertoire].
	Repertoire map[rune]bool
	Server     mytext.Server
}

// Each of these makes the codecs for one family of values.
type (
	numbers struct{ *Column }
	texts   struct{ *Column } // also for bytes, and for what is kept as text: JSON, UUIDs, addresses and decimals
	times   struct{ *Column }
)

// Adapt returns the way to keep a field in the column, if there is one.
func (c *Column) Adapt(field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case field.Decimal && c.isString():
		return texts{c}.spelledDecimalCodec(field), true
	case field.Decimal:
		return numbers{c}.decimalCodec(field), c.isExactNumber()
	case field.IP && !c.isBinary():
		return texts{c}.ipCodec(field)
	case field.Address:
		return texts{c}.addressCodec(field)
	case c.DataType == "time" && (field.Duration || field.Kind == adapters.KindTime):
		return times{c}.clockCodec(field), true
	}
	switch field.Kind {
	case adapters.KindBool:
		return numbers{c}.integerCodec(), c.isInteger() && c.DataType != "year"
	case adapters.KindInt:
		return numbers{c}.intCodec()
	case adapters.KindFloat:
		return numbers{c}.floatCodec(field.Float32)
	case adapters.KindTime:
		return times{c}.timeCodec(), c.isDate()
	case adapters.KindUUID:
		return texts{c}.uuidCodec(field)
	case adapters.KindJSON:
		if c.DataType == "json" {
			return texts{c}.jsonCodec(field), true
		}
		return texts{c}.stringCodec(field), c.isString()
	default:
		return texts{c}.textCodec(field)
	}
}

// ref is the column as statements name it.
func (c *Column) ref() string { return "t." + mytext.Quote(c.Name) }

func (c *Column) isText() bool {
	return strings.HasSuffix(c.DataType, "char") || strings.HasSuffix(c.DataType, "text")
}

func (c *Column) isBinary() bool {
	return strings.HasSuffix(c.DataType, "binary") || strings.HasSuffix(c.DataType, "blob")
}

func (c *Column) isString() bool { return c.isText() || c.isBinary() }

func (c *Column) isInteger() bool {
	return integerBits[c.DataType] != 0 || c.DataType == "bit" || c.DataType == "year"
}

func (c *Column) isUnsigned() bool { return strings.Contains(c.ColumnType, "unsigned") }

// isInet reports whether the column has one of MariaDB's types for addresses.
func (c *Column) isInet() bool { return c.DataType == "inet4" || c.DataType == "inet6" }

func (c *Column) isDate() bool {
	return c.DataType == "date" || c.DataType == "datetime" || c.DataType == "timestamp"
}

func (c *Column) isFloat() bool { return c.DataType == "float" || c.DataType == "double" }

func (c *Column) isExactNumber() bool { return c.isInteger() || c.DataType == "decimal" }

// Remedy is the advice for a field that does not fit, unless the column holds text, which can be converted.
func (c *Column) Remedy() string {
	switch {
	case c.isText():
		return ""
	case c.isFloat():
		return "a decimal needs a DECIMAL column"
	}
	return "change the field's type or the column's"
}
