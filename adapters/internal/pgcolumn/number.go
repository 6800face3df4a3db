package pgcolumn

import (
	"database/sql/driver"
	"errors"
	"math"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// integerLimits holds the largest value of each integer type.
var integerLimits = map[string]int64{"int2": math.MaxInt16, "int4": math.MaxInt32, "int8": math.MaxInt64}

func (c *Column) isInteger() bool { return integerLimits[c.Type] != 0 }

func (c *Column) intCodec() (sqltable.Codec, bool) {
	codec := sqltable.Plain(c.Ref, "int8", Encode)
	switch limit, isInteger := integerLimits[c.Type]; {
	case isInteger:
		// Adding an int8 keeps the type of the result the same if the column is widened, so prepared statements stay valid.
		codec.Read = c.Ref + " + 0::int8"
		if limit < math.MaxInt64 {
			codec.Fit = fit.Range(-limit-1, limit)
		}
	case c.Type == "numeric":
		codec.Type = "numeric"
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(strconv.FormatInt(v.Int(), 10)) }
	case c.Type == "oid":
		codec = sqltable.Plain(c.Ref+"::int8", "int8", Encode)
		codec.Fit = fit.Range(0, math.MaxUint32)
	case c.Type == "float8":
		codec.Fit = fit.Range(-1<<53, 1<<53)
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
	asDecimal := func(v adapters.Value) string { return strconv.FormatFloat(v.Float(), 'f', -1, bits) }
	switch limit, isInteger := integerLimits[c.Type]; {
	case c.Type == "float8" && single && c.Ref == ElementRef: // a stored 0.1 is not to become 0.10000000149
		codec.Encode = func(v adapters.Value) driver.Value { return asDecimal(v) }
	case c.Type == "float8" && single: // nor here, though a new value is widened, as database/sql does it
		codec.Same = func(operand string) string { return c.Ref + " = (" + operand + ")::float4::text::float8" }
	case c.Type == "float8":
	case c.Type == "float4" && single:
		// The server and Go print some reals differently, but a real widened to float8 is exact.
		codec.Read, codec.Single = c.Ref+"::float8", true
	case c.Type == "float4": // the field sees the shortest decimal, as 0.1 and not 0.10000000149
		codec.Sort.Expr, codec.Fit = c.Ref+"::text::float8", fitSingle
		codec.Equal = []sqltable.Side{codec.Sort}
	case c.Type == "numeric":
		codec.Type, codec.Single = "numeric", single
		codec.Encode = func(v adapters.Value) driver.Value { return asDecimal(v) }
		codec.Fit = func(v adapters.Value) error { return c.fitDecimal(asDecimal(v)) }
	case isInteger:
		codec.Fit = func(v adapters.Value) error {
			if !sqltable.Whole(v.Float()) {
				return fit.ErrRounded
			}
			return fit.Range(-limit-1, limit)(adapters.Int(int64(v.Float())))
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
	codec.Narrow = sqltable.NarrowToSingle(c.Ref, func(s *sqlconn.Statement, v adapters.Value) string {
		return pgtext.Parameter(s.Bind(encode(v)), sqlType)
	})
}

// fitDecimal checks a decimal against a numeric or an integer column.
func (c *Column) fitDecimal(text string) error {
	if limit, isInteger := integerLimits[c.Type]; isInteger {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || strconv.FormatInt(n, 10) != text {
			return errors.New("it is not a plain integer")
		}
		return fit.Range(-limit-1, limit)(adapters.Int(n))
	}
	if number, ok := decimal.Parse(text); ok && !number.IsFinite() {
		return fit.Must(c.Modifier < modifierHeader || text == "NaN", "it is infinite")
	}
	mostBefore, mostAfter := int64(decimal.MaxBefore), int64(decimal.MaxAfter)
	if c.Modifier >= modifierHeader {
		packed := int64(c.Modifier - modifierHeader)
		mostAfter = (packed&0x7ff ^ 0x400) - 0x400 // the scale is signed, in 11 bits
		mostBefore = packed>>16 - mostAfter
	}
	return fit.Places(text, mostBefore, mostAfter)
}

// sum returns the way in which the server adds up a field exactly, if it can. It adds integers as numeric, which does not overflow.
func (c *Column) sum(field adapters.Column, codec *sqltable.Codec) (s sqltable.Sum) {
	switch {
	case field.Decimal:
		s.Subtotals = []string{"sum(" + codec.Sort.Expr + ")::text"}
	case field.Kind != adapters.KindInt:
	case c.Type == "numeric":
		s.Misfit = c.Ref + " <> trunc(" + c.Ref + ") OR " + c.Ref + " NOT BETWEEN -9223372036854775808 AND 9223372036854775807"
		fallthrough
	case c.isInteger():
		s.Subtotals = []string{"sum(" + c.Ref + ")::text"}
	}
	return s
}
