// Package pgcolumn decides how a field is kept in a PostgreSQL column: how it is
// read, written, compared and sorted, and which values the column cannot hold.
//
// It does no I/O and keeps no state. Each codec that it returns keeps two promises:
//
//   - A value that the server would round or cut is refused before it is sent.
//   - The server compares and sorts the column as Go does the field, whatever the
//     column's collation and the database's encoding are.
package pgcolumn

import (
	"database/sql/driver"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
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
	// Deterministic means that the collation takes only the same bytes for equal.
	Deterministic bool
	// Labels are the values of an enum.
	Labels []string
	// EnumArray means that the type is an array of an enum.
	EnumArray bool
	Encoding  Encoding
}

// Encode makes a statement's argument of a value that is not NULL.
func Encode(v adapters.Value) driver.Value {
	if v.Kind() == adapters.KindTime {
		return v.Time().Format(time.RFC3339Nano)
	}
	return sqltable.Encode(v)
}

var integerLimits = map[string]int64{"int2": math.MaxInt16, "int4": math.MaxInt32, "int8": math.MaxInt64}

// Codec returns the way to keep a field in the column, if there is one.
func (c *Column) Codec(field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case field.Decimal:
		return c.decimalCodec(field)
	case field.IP:
		return c.addressCodec(field)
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
		return c.textCodec(field), c.isText() || c.Type == "json" || c.Type == "jsonb" || c.Type == "bytea"
	default:
		return c.textCodec(field), c.keepsText()
	}
}

// Remedy is the advice for a field that does not fit, unless the column holds text, which can be converted.
func (c *Column) Remedy() string {
	switch {
	case c.isText():
		return ""
	case c.isArray():
		return "for an array use pq.StringArray, pq.Int64Array or the like"
	case c.Type == "money", c.Type == "float4", c.Type == "float8":
		return "a decimal needs a numeric column"
	}
	return "change the field's type or the column's"
}

func (c *Column) isText() bool {
	return slices.Contains([]string{"text", "varchar", "bpchar", "citext"}, c.Type)
}

func (c *Column) intCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.Ref, "int8", Encode)
	switch limit, isInteger := integerLimits[c.Type]; {
	case isInteger:
		// The sum is an int8 still when the column is widened, so prepared statements live on.
		codec.Read = c.Ref + " + 0::int8"
		if limit < math.MaxInt64 {
			codec.Fit = fitRange(-limit-1, limit)
		}
	case c.Type == "numeric":
		codec.Type = "numeric"
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(strconv.FormatInt(v.Int(), 10)) }
	case c.Type == "float8":
		codec.Fit = fitRange(-1<<53, 1<<53)
	default:
		return codec, false
	}
	return codec, true
}

func (c *Column) floatCodec(single bool) (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.Ref, "float8", Encode)
	bits := 64
	if single {
		bits = 32
	}
	decimal := func(v adapters.Value) string { return strconv.FormatFloat(v.Float(), 'f', -1, bits) }
	switch limit, isInteger := integerLimits[c.Type]; {
	case c.Type == "float8":
	case c.Type == "float4" && single:
		// The server and Go differ in the shortest decimal of some, but widening is exact.
		codec.Read, codec.Single = c.Ref+"::float8", true
	case c.Type == "float4": // the field sees the shortest decimal, as 0.1 and not 0.10000000149
		codec.Sort.Expr, codec.Fit = c.Ref+"::text::float8", fitSingle
		codec.Equal = []sqltable.Side{codec.Sort}
	case c.Type == "numeric":
		codec.Type, codec.Single = "numeric", single
		codec.Encode = func(v adapters.Value) driver.Value { return decimal(v) }
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(decimal(v)) }
	case isInteger:
		codec.Fit = func(v adapters.Value) error {
			if !sqltable.Whole(v.Float()) {
				return errRounded
			}
			return fitRange(-limit-1, limit)(adapters.Int(int64(v.Float())))
		}
	default:
		return codec, false
	}
	if single && c.Type != "float4" {
		c.compareAsSingle(&codec)
	}
	return codec, true
}

// compareAsSingle compares a wider column as a float32 field reads it: 0.1 and 0.10000000149011612 are then the same.
func (c *Column) compareAsSingle(codec *sqltable.Codec) {
	codec.Sort = comparedAs(c.Ref+"::float4", "float4")
	codec.Equal = []sqltable.Side{codec.Sort}
	sqlType, encode := codec.Type, codec.Encode
	codec.Narrow = func(s *sqlconn.Statement, v adapters.Value, up bool) string {
		operator, away := " <= ", float32(math.MaxFloat32)
		if up {
			operator, away = " >= ", -away
		}
		bound := math.Nextafter32(float32(v.Float()), away)
		if bound == away {
			return c.Ref + " IS NOT NULL"
		}
		return c.Ref + operator + pgtext.Parameter(s.Bind(encode(adapters.Float(float64(bound)))), sqlType)
	}
}

// timeCodec takes a time without a zone for UTC, whatever the session's zone is.
func (c *Column) timeCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.Ref, c.Type, Encode)
	switch {
	case c.Type == "date":
		codec.Type, codec.Fit = "timestamp", sqltable.FitTime(24*time.Hour)
	case c.Type != "timestamptz" && c.Type != "timestamp":
		return codec, false
	case c.timeStep() > time.Microsecond:
		codec.Fit = sqltable.FitTime(c.timeStep())
	}
	return codec, true
}

// textCodec keeps text, bytes, a UUID or JSON in a column, through its text form.
func (c *Column) textCodec(field adapters.Column) sqltable.Codec {
	if c.Type == "bytea" {
		codec := sqltable.Plain(c.Ref, "bytea", sqltable.EncodeBytes)
		codec.Text = "convert_from(" + c.Ref + `, 'UTF8') COLLATE "C"`
		codec.Charset = c.Encoding.charset(codec.Text)
		return codec
	}
	codec := sqltable.Plain(c.Ref+"::text", "text", sqltable.EncodeText)
	if !c.Bytewise {
		codec.Text += ` COLLATE "C"`
	}
	asText := sqltable.Side{Expr: codec.Text}
	codec.Sort = asText
	asOwnType := []sqltable.Side{comparedAs(c.Ref, c.QuotedType)}
	toOwnType := castTo(c.QuotedType)
	switch {
	case c.Type == "text", c.Type == "varchar":
		codec.Fit = c.fitLength()
	case c.Type == "bpchar":
		codec.Equal, codec.Fit, codec.Comparable = asOwnType, all(c.fitLength(), fitUnpadded), fits(fitUnpadded)
	case c.Type == "citext":
		codec.Equal, codec.Convert = []sqltable.Side{asOwnType[0], asText}, toOwnType
	case c.Type == "uuid":
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, asOwnType[0], toOwnType, fitUUID, fits(fitUUID)
	case c.Type == "numeric" || integerLimits[c.Type] != 0: // the text compares as a number
		asOwnType[0] = comparedAs(c.Ref, "numeric")
		codec.Equal, codec.Sort, codec.Convert, codec.Comparable = asOwnType, asOwnType[0], castTo("numeric"), isDecimal
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(v.Text()) }
	case c.Labels != nil:
		codec.Equal, codec.Convert, codec.Fit, codec.Comparable, codec.Growing = asOwnType, toOwnType, c.fitLabel, fits(c.fitLabel), true
	case (c.Type == "json" || c.Type == "jsonb") && field.Kind != adapters.KindJSON:
		codec.Convert, codec.Fit = toOwnType, fitJSON
	case c.Type == "inet": // a cast would add /32 to an address
		codec.Read = "abbrev(" + c.Ref + ")"
		codec.Text = codec.Read + ` COLLATE "C"`
		codec.Equal, codec.Sort, codec.Convert, codec.Fit, codec.Comparable = asOwnType, sqltable.Side{Expr: codec.Text}, toOwnType, fitInet, fits(fitInet)
	default:
		codec.Convert = toOwnType
		codec.Fit, _ = c.fitSpelling()
	}
	if c.isArray() || c.Type == "jsonb" || c.Type == "hstore" {
		c.compareAsPrinted(&codec)
	} else if !c.Deterministic {
		codec.Equal = append(codec.Equal, asText)
	}
	if charset := c.Encoding.charset(codec.Text); charset != nil && field.Kind != adapters.KindUUID { // which is ASCII
		codec.UseCharset(charset)
	}
	if field.Kind == adapters.KindBytes {
		comparable := codec.Comparable
		codec.Fit = all(fitText, codec.Fit)
		codec.Comparable = func(v adapters.Value) bool { return fitText(v) == nil && (comparable == nil || comparable(v)) }
	}
	return codec
}

func castTo(sqlType string) func(operand string) string {
	return func(operand string) string { return operand + "::" + sqlType }
}

// comparedAs returns the side of an expression whose operands are cast to a type.
func comparedAs(expr, sqlType string) sqltable.Side {
	return sqltable.Side{Expr: expr, Via: castTo(sqlType), Cast: sqlType}
}
