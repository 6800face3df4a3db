package mycolumn

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// A DECIMAL has at most so many digits, and on both servers may have so many of them after its point.
const maxDigits, maxPlaces = 65, 30

// sumDigits is the most digits by which a sum is longer than its terms, of which there are fewer than 2^63.
const sumDigits = 19

// fitNumber checks the text of a number against a DECIMAL or an integer column.
func (c numbers) fitNumber(text string) error {
	if !c.isInteger() {
		if c.isUnsigned() && decimal.Compare(text, "0") < 0 {
			return errors.New("it is negative")
		}
		return fit.Places(text, int64(c.Precision-c.Scale), int64(c.Scale))
	}
	least, most := c.limits()
	if err := fit.Places(text, maxDigits, 0); err != nil {
		return err
	}
	if decimal.Compare(text, strconv.FormatInt(least, 10)) < 0 || decimal.Compare(text, strconv.FormatUint(most, 10)) > 0 {
		return fmt.Errorf("%.100s is not from %d to %d", text, least, most)
	}
	if year, _ := strconv.ParseInt(decimal.Canonical(text), 10, 64); c.DataType == "year" {
		return fitYear(adapters.Int(year))
	}
	return nil
}

// operandPlaces returns the places of the DECIMAL that operands are cast to. It is as wide as can be, in case the column is widened.
func (c numbers) operandPlaces() int {
	if c.isInteger() {
		return 0
	}
	return max(c.Scale, min(maxPlaces, maxDigits-c.Precision+c.Scale))
}

// numberCodec keeps a value in a DECIMAL or an integer column, by the text of its number.
// The server would compare that text as a DOUBLE, so it is cast.
func (c numbers) numberCodec(text func(adapters.Value) string) sqltable.Codec {
	places := c.operandPlaces()
	codec := sqltable.Plain(c.number(), fmt.Sprintf("DECIMAL(%d, %d)", maxDigits, places), func(v adapters.Value) driver.Value { return decimal.Canonical(text(v)) })
	if c.DataType != "bit" && c.DataType != "year" {
		codec.Sort.Expr, codec.Equal[0].Expr = c.ref(), c.ref()
	}
	codec.Text = cast(c.number(), binaryType)
	codec.Fit = func(v adapters.Value) error { return c.fitNumber(text(v)) }
	codec.Comparable = func(v adapters.Value) bool { return fit.Places(text(v), int64(maxDigits-places), int64(places)) == nil }
	return codec
}

// nearestNumber returns the operand that is next to a number, on the side of zero. What is no number comes after all that are.
func (c numbers) nearestNumber(text string) (near string, below bool) {
	places, sign := c.operandPlaces(), ""
	if below = decimal.Compare(text, "0") > 0; !below {
		sign = "-"
	}
	if fit.Places(text, int64(maxDigits-places), math.MaxInt64) != nil {
		return sign + strings.Repeat("9", maxDigits-places) + "." + strings.Repeat("9", places), below
	}
	number, _ := decimal.Parse(text)
	return number.Truncate(int64(places)).String(), below
}

// decimalCodec keeps a decimal, or text that compares as a number, in a DECIMAL or an integer column.
func (c numbers) decimalCodec(field adapters.Column) sqltable.Codec {
	codec := c.numberCodec(adapters.Value.Text)
	codec.Read = cast(c.number(), textType)
	codec.Nearest = func(v adapters.Value) (adapters.Value, bool) {
		near, below := c.nearestNumber(v.Text())
		return adapters.Text(near), below
	}
	switch room := maxDigits - sumDigits - c.Scale; {
	case !field.Decimal && c.isInteger():
		codec.Fit = fit.All(codec.Fit, fitCanonical)
	case !field.Decimal:
	case c.Precision-c.Scale > room:
		codec.Sum = c.sum("ABS(" + c.ref() + ") >= 1" + strings.Repeat("0", room))
	default:
		codec.Sum = c.sum("")
	}
	return codec
}

// floatAsDecimalCodec keeps a float in a DECIMAL as the number that it prints as, and in an integer column as the number that it is.
func (c numbers) floatAsDecimalCodec(single bool) sqltable.Codec {
	size := 64
	if single {
		size = 32
	}
	text := func(v adapters.Value) string {
		if c.isInteger() && v.Float() == math.Trunc(v.Float()) {
			return strconv.FormatFloat(v.Float(), 'f', 0, 64)
		}
		return strconv.FormatFloat(v.Float(), 'f', -1, size)
	}
	parse := func(text string) adapters.Value {
		f, _ := strconv.ParseFloat(text, size) // one that is too large fails the checks below
		return adapters.Float(f)
	}
	codec := c.numberCodec(text)
	codec.Read = cast(c.number(), textType)
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		v := parse(sqlconn.Text(stored))
		return v, fit.Must(decimal.Compare(text(v), sqlconn.Text(stored)) == 0, fit.ErrRounded.Error())
	}
	codec.Nearest = func(v adapters.Value) (adapters.Value, bool) {
		near, below := c.nearestNumber(text(v))
		f := parse(near)
		for !codec.Comparable(f) { // the largest operand has been rounded up
			if f = adapters.Float(math.Nextafter(f.Float(), 0)); single {
				f = adapters.Float(float64(math.Nextafter32(float32(f.Float()), 0)))
			}
		}
		return f, below
	}
	return codec
}
