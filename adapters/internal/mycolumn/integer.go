package mycolumn

import (
	"math"
	"math/bits"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// integerBits holds the width of each integer type.
var integerBits = map[string]int{"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}

// A YEAR holds these, and zero.
const firstYear, lastYear = 1901, 2155

// limits returns the least and the greatest number of an integer column.
func (c numbers) limits() (least int64, most uint64) {
	width := integerBits[c.DataType]
	switch {
	case c.DataType == "year":
		return 0, lastYear
	case c.DataType == "bit":
		width = c.Precision
	case !c.isUnsigned():
		return -1 << (width - 1), 1<<(width-1) - 1
	}
	return 0, math.MaxUint64 >> (64 - width)
}

// number is the column as a plain number. The server would give a BIT as bytes, pad a ZEROFILL, and take 70 for 1970 beside a YEAR.
func (c numbers) number() string {
	if c.DataType == "bit" || c.DataType == "year" || strings.Contains(c.ColumnType, "zerofill") {
		return c.ref() + " + 0"
	}
	return c.ref()
}

func (c numbers) intCodec() (sqltable.Codec, bool) {
	switch {
	case c.isInteger():
		return c.integerCodec(), true
	case c.DataType == "decimal":
		codec := sqltable.Plain(c.ref(), integerType, Encode)
		codec.Fit = func(v adapters.Value) error { return c.fitNumber(strconv.FormatInt(v.Int(), 10)) }
		codec.Sum = c.sum(c.ref() + " <> TRUNCATE(" + c.ref() + ", 0) OR " + c.ref() + " NOT BETWEEN -9223372036854775808 AND 9223372036854775807")
		return codec, true
	case c.DataType == "double":
		codec, grid := sqltable.Plain(c.ref(), integerType, Encode), c.grid(false)
		codec.Read = c.ref() + " + 0e0"
		codec.Fit = fit.All(fit.Range(-1<<53, 1<<53), func(v adapters.Value) error { return grid.fit(adapters.Float(float64(v.Int()))) })
		return codec, true
	}
	return sqltable.Codec{}, false
}

// integerCodec keeps an integer or a boolean in an integer column.
func (c numbers) integerCodec() sqltable.Codec {
	codec := sqltable.Plain(c.ref(), integerType, Encode)
	least, most := c.limits()
	codec.Read, codec.Sum = c.number(), c.sum("")
	if most > math.MaxInt64 {
		codec.Sum.Misfit = c.number() + " > 9223372036854775807"
	}
	if least > math.MinInt64 {
		codec.Fit = fit.Range(least, int64(min(most, math.MaxInt64)))
	}
	switch c.DataType {
	case "year":
		codec.Fit, codec.Nearest = fitYear, nearestYear
	case "bit": // which the server compares with a negative number as with a large one
		codec.Nearest = func(v adapters.Value) (adapters.Value, bool) {
			return adapters.Int(int64(min(uint64(max(v.Int(), 0)), most))), v.Int() > 0
		}
	default:
		return codec
	}
	codec.Comparable = fit.Passes(codec.Fit)
	return codec
}

func fitYear(v adapters.Value) error {
	if v.Int() == 0 {
		return nil
	}
	return fit.Range(firstYear, lastYear)(v)
}

func nearestYear(v adapters.Value) (adapters.Value, bool) {
	if v.Int() > lastYear {
		return adapters.Int(lastYear), true
	}
	return adapters.Int(0), v.Int() > 0
}

// bitsCodec keeps bytes in a BIT, which has as many as its bits take.
func (c numbers) bitsCodec() sqltable.Codec {
	codec := sqltable.Plain(cast(c.ref(), binaryType), binaryType, sqltable.EncodeBytes)
	length := (c.Precision + 7) / 8
	codec.Fit = func(v adapters.Value) error {
		return fit.Must(len(v.Text()) == length && bits.Len8(v.Text()[0]) <= c.Precision-8*(length-1), "it has another number of bits")
	}
	return codec
}

// sum returns the way in which the server adds up a column of exact numbers.
func (c numbers) sum(misfit string) sqltable.Sum {
	return sqltable.Sum{Subtotals: []string{"SUM(" + c.number() + ")"}, Misfit: misfit}
}
