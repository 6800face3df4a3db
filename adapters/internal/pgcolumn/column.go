// Package pgcolumn decides how a field is kept in a PostgreSQL column: how it is
// read, written, compared and sorted, and which values the column cannot hold.
//
// It does no I/O and keeps no state. Each codec that it returns keeps two promises:
//
//   - A value that the server would round or cut is refused before it is sent. Where only
//     the server can tell, as with the text of a tsvector or of money, the row is read back.
//   - The server compares and sorts the column as Go does the field, whatever the
//     column's collation and the database's encoding are. Only its Native codec does not.
package pgcolumn

import (
	"database/sql/driver"
	"math"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Column is what the catalogue says of a column. For a domain it describes the base type.
type Column struct {
	// Ref is the quoted name as statements use it: t."name".
	Ref string
	// IndexedIn is the quoted table, if an index on it starts with the column.
	IndexedIn string
	// Type is the type's short name, such as int4, or _int4 for an array.
	Type string
	// QuotedType is the type to convert a value to: with its schema, and without a length.
	QuotedType string
	// Modifier is the length or the precision, as atttypmod packs it, or -1.
	Modifier int
	// Bytewise means that the collation sorts by bytes.
	Bytewise bool
	// Deterministic means that the collation treats only identical bytes as equal.
	Deterministic bool
	// Labels are the values of an enum.
	Labels []string
	// Element describes the elements of an array, and is nil for any other type.
	Element  *Column
	Encoding Encoding
}

// Encode makes a statement's argument of a value that is not NULL.
func Encode(v adapters.Value) driver.Value {
	if v.Kind() == adapters.KindTime {
		return v.Time().Format(time.RFC3339Nano)
	}
	return sqltable.Encode(v)
}

// Codec returns the way to keep a field in the column, if there is one.
func (c *Column) Codec(field adapters.Column) (sqltable.Codec, bool) {
	codec, fits := c.fieldCodec(field)
	if fits {
		codec.Sum, codec.Native = c.sum(field, &codec), c.native(field, codec)
	}
	return codec, fits
}

func (c *Column) fieldCodec(field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case field.Decimal:
		return c.decimalCodec(field)
	case field.IP:
		return c.ipCodec(field)
	case field.Address:
		return c.addressCodec(field)
	case field.Duration && c.Type == "interval":
		return c.intervalCodec()
	case c.Type == "time" && (field.Duration || field.Kind == adapters.KindTime):
		return c.clockCodec(field), true
	case macLengths[c.Type] != 0 && field.Kind == adapters.KindBytes: // other bytes might be an address or its text
		return c.macCodec(), field.MAC
	case field.Elements != nil && c.isArray():
		return c.sliceCodec(field)
	case field.Bounds != nil && rangeEnds[c.Type] != "":
		return c.rangeCodec(field)
	}
	switch field.Kind {
	case adapters.KindBool:
		return sqltable.Plain(c.Ref, "bool", Encode), c.Type == "bool"
	case adapters.KindInt:
		return c.intCodec()
	case adapters.KindFloat:
		return c.floatCodec(field.Float32)
	case adapters.KindTime:
		return c.timeCodec()
	case adapters.KindUUID:
		if c.Type == "uuid" {
			return sqltable.Plain(c.Ref, "uuid", Encode), true
		}
		return c.textCodec(field), c.isText()
	case adapters.KindJSON:
		if c.Type == "hstore" {
			return hstoreCodec(c.Ref, c.QuotedType), field.Elements == nil
		}
		return c.textCodec(field), c.keepsJSON()
	default:
		return c.textCodec(field), true
	}
}

func (c *Column) isJSON() bool { return c.Type == "json" || c.Type == "jsonb" }

func (c *Column) keepsJSON() bool { return c.isText() || c.isJSON() || c.Type == "bytea" }

// Remedy is the advice for a field that does not fit, unless the column holds text, which can be converted.
func (c *Column) Remedy() string {
	switch {
	case c.isText():
		return ""
	case c.isArray():
		return "use a slice of a type that its elements can hold"
	case c.Type == "money", c.Type == "float4", c.Type == "float8":
		return "a decimal needs a numeric column"
	}
	return "change the field's type or the column's"
}

func castTo(sqlType string) func(operand string) string {
	return func(operand string) string { return operand + "::" + sqlType }
}

// comparedAs returns the side of an expression whose operands are cast to a type.
func comparedAs(expr, sqlType string) sqltable.Side {
	return sqltable.Side{Expr: expr, Via: castTo(sqlType), Cast: sqlType}
}

// timeCodec takes a time without a zone for UTC, whatever the session's zone is.
func (c *Column) timeCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.Ref, c.Type, Encode)
	switch {
	case c.Type == "date":
		codec.Type, codec.Step = "timestamp", sqltable.Day
	case c.Type != "timestamptz" && c.Type != "timestamp":
		return codec, false
	case c.timeStep() > time.Microsecond:
		codec.Step = c.timeStep()
	}
	if codec.Step != 0 {
		codec.Fit = sqltable.FitTime(codec.Step)
	}
	return codec, true
}

// timeStep is the finest difference between two of the column's times.
func (c *Column) timeStep() time.Duration {
	if c.Modifier < 0 {
		return time.Microsecond
	}
	return stepOf(c.Modifier)
}

// finestPrecision is the most digits that the server keeps of a second's fraction.
const finestPrecision = 6

func stepOf(precision int) time.Duration {
	return time.Duration(math.Pow10(finestPrecision-precision)) * time.Microsecond
}
