package pgdialect

import (
	"database/sql/driver"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// column is what decides how a field is kept in a column. For a domain it describes the base type.
type column struct {
	ref string
	// indexedIn is the quoted table, if an index on it starts with the column.
	indexedIn string
	// name is the type's short name, such as int4, and cast the one to convert to, without a length.
	name, cast string
	modifier   int // the length or precision as the catalogue packs it, or -1
	// bytewise means that the collation sorts by bytes, and exact that it takes only the same bytes for equal.
	bytewise, exact bool
	labels          []string // of an enum
	enumArray       bool
	encoding        encoding
	repertoire      repertoire
}

var integerLimits = map[string]int64{"int2": math.MaxInt16, "int4": math.MaxInt32, "int8": math.MaxInt64}

func (c *column) adapt(field adapters.Column) (sqltable.Codec, bool) {
	switch {
	case field.Decimal:
		return c.decimalCodec(field)
	case field.IP:
		return c.addressCodec(field)
	}
	switch field.Kind {
	case adapters.KindBool:
		return sqltable.Plain(c.ref, "bool", encode), c.name == "bool"
	case adapters.KindInt:
		return c.intCodec()
	case adapters.KindFloat:
		return c.floatCodec(field.Float32)
	case adapters.KindTime:
		return c.timeCodec()
	case adapters.KindUUID:
		if c.name == "uuid" {
			return sqltable.Plain(c.ref, "uuid", encode), true
		}
		return c.textCodec(field), c.isText()
	case adapters.KindJSON:
		return c.textCodec(field), c.isText() || c.name == "json" || c.name == "jsonb" || c.name == "bytea"
	default:
		return c.textCodec(field), c.keepsText()
	}
}

// remedy is the advice for a field that does not fit, unless the column holds text, which can be converted.
func (c *column) remedy() string {
	switch {
	case c.isText():
		return ""
	case c.isArray():
		return "for an array use pq.StringArray, pq.Int64Array or the like"
	case c.name == "money", c.name == "float4", c.name == "float8":
		return "a decimal needs a numeric column"
	}
	return "change the field's type or the column's"
}

func (c *column) isText() bool {
	return slices.Contains([]string{"text", "varchar", "bpchar", "citext"}, c.name)
}

func (c *column) intCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.ref, "int8", encode)
	switch limit, isInteger := integerLimits[c.name]; {
	case isInteger:
		// The sum is an int8 still when the column is widened, so prepared statements live on.
		codec.Read = c.ref + " + 0::int8"
		if limit < math.MaxInt64 {
			codec.Fit = fitRange(-limit-1, limit)
		}
	case c.name == "numeric":
		codec.Type = "numeric"
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(strconv.FormatInt(v.Int(), 10)) }
	case c.name == "float8":
		codec.Fit = fitRange(-1<<53, 1<<53)
	default:
		return codec, false
	}
	return codec, true
}

func (c *column) floatCodec(single bool) (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.ref, "float8", encode)
	bits := 64
	if single {
		bits = 32
	}
	decimal := func(v adapters.Value) string { return strconv.FormatFloat(v.Float(), 'f', -1, bits) }
	switch limit, isInteger := integerLimits[c.name]; {
	case c.name == "float8":
	case c.name == "float4" && single:
		// The server and Go differ in the shortest decimal of some, but widening is exact.
		codec.Read, codec.Single = c.ref+"::float8", true
	case c.name == "float4": // the field sees the shortest decimal, as 0.1 and not 0.10000000149
		codec.Sort.Expr, codec.Fit = c.ref+"::text::float8", fitSingle
		codec.Equal = []sqltable.Side{codec.Sort}
	case c.name == "numeric":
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
	if single && c.name != "float4" {
		c.compareAsSingle(&codec)
	}
	return codec, true
}

// compareAsSingle compares a wider column as a float32 field reads it: 0.1 and 0.10000000149011612 are then the same.
func (c *column) compareAsSingle(codec *sqltable.Codec) {
	codec.Sort = sqltable.Side{Expr: c.ref + "::float4", Cast: "float4"}
	codec.Equal = []sqltable.Side{codec.Sort}
	sqlType, encode := codec.Type, codec.Encode
	codec.Narrow = func(s *sqlconn.Statement, v adapters.Value, up bool) string {
		operator, away := " <= ", float32(math.MaxFloat32)
		if up {
			operator, away = " >= ", -away
		}
		bound := math.Nextafter32(float32(v.Float()), away)
		if bound == away {
			return c.ref + " IS NOT NULL"
		}
		return c.ref + operator + parameter(s.Bind(encode(adapters.Float(float64(bound)))), sqlType)
	}
}

// timeCodec takes a time without a zone for UTC, whatever the session's zone is.
func (c *column) timeCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.ref, c.name, encode)
	switch {
	case c.name == "date":
		codec.Type, codec.Fit = "timestamp", sqltable.FitTime(24*time.Hour)
	case c.name != "timestamptz" && c.name != "timestamp":
		return codec, false
	case c.timeStep() > time.Microsecond:
		codec.Fit = sqltable.FitTime(c.timeStep())
	}
	return codec, true
}

// textCodec keeps text, bytes, a UUID or JSON in a column, through its text form.
func (c *column) textCodec(field adapters.Column) sqltable.Codec {
	if c.name == "bytea" {
		codec := sqltable.Plain(c.ref, "bytea", sqltable.EncodeBytes)
		codec.Text = "convert_from(" + c.ref + `, 'UTF8') COLLATE "C"`
		codec.Recoding = c.recoding(codec.Text)
		return codec
	}
	codec := sqltable.Plain(c.ref+"::text", "text", sqltable.EncodeText)
	if !c.bytewise {
		codec.Text += ` COLLATE "C"`
	}
	asText := sqltable.Side{Expr: codec.Text}
	codec.Sort = asText
	native := []sqltable.Side{{Expr: c.ref, Cast: c.cast}}
	switch {
	case c.name == "text", c.name == "varchar":
		codec.Fit = c.fitLength()
	case c.name == "bpchar":
		codec.Equal, codec.Fit, codec.Comparable = native, all(c.fitLength(), fitUnpadded), fits(fitUnpadded)
	case c.name == "citext":
		codec.Equal, codec.Cast = []sqltable.Side{native[0], asText}, c.cast
	case c.name == "uuid":
		codec.Equal, codec.Sort, codec.Cast, codec.Fit, codec.Comparable = native, native[0], c.cast, fitUUID, fits(fitUUID)
	case c.name == "numeric" || integerLimits[c.name] != 0: // the text compares as a number
		native[0].Cast = "numeric"
		codec.Equal, codec.Sort, codec.Cast, codec.Comparable = native, native[0], "numeric", isDecimal
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(v.Text()) }
	case c.labels != nil:
		codec.Equal, codec.Cast, codec.Fit, codec.Comparable, codec.Growing = native, c.cast, c.fitLabel, fits(c.fitLabel), true
	case (c.name == "json" || c.name == "jsonb") && field.Kind != adapters.KindJSON:
		codec.Cast, codec.Fit = c.cast, fitJSON
	case c.name == "inet": // a cast would add /32 to an address
		codec.Read = "abbrev(" + c.ref + ")"
		codec.Text = codec.Read + ` COLLATE "C"`
		codec.Equal, codec.Sort, codec.Cast, codec.Fit, codec.Comparable = native, sqltable.Side{Expr: codec.Text}, c.cast, fitInet, fits(fitInet)
	default:
		codec.Cast = c.cast
		codec.Fit, _ = c.fitSpelling()
	}
	if c.isArray() || c.name == "jsonb" || c.name == "hstore" {
		c.compareNormalised(&codec)
	} else if !c.exact {
		codec.Equal = append(codec.Equal, asText)
	}
	if recoding := c.recoding(codec.Text); recoding != nil && field.Kind != adapters.KindUUID { // which is ASCII
		codec.Recode(recoding)
	}
	if field.Kind == adapters.KindBytes {
		comparable := codec.Comparable
		codec.Fit = all(fitText, codec.Fit)
		codec.Comparable = func(v adapters.Value) bool { return fitText(v) == nil && (comparable == nil || comparable(v)) }
	}
	return codec
}
