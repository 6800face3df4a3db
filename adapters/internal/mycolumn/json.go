package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// jsonCodec keeps JSON, or text that is JSON, in MySQL's JSON type. That keeps a number as a 64-bit integer or a DOUBLE.
func (c *Column) jsonCodec(field adapters.Column) sqltable.Codec {
	codec := sqltable.Plain(c.ref(), textType, func(v adapters.Value) driver.Value {
		text, _ := respellNumbers(v.Text()) // Fit has the error
		return text
	})
	printed := func(json string) string { return cast(cast(json, textType), binaryType) }
	codec.Text, codec.Order = printed(c.ref()), c.order(printed, math.MaxInt64)
	codec.Sort = sqltable.Side{Expr: codec.Text, Via: func(operand string) string { return printed(cast(operand, "JSON")) }}
	codec.Equal = []sqltable.Side{codec.Sort}
	codec.Fit = func(v adapters.Value) error {
		_, err := respellNumbers(v.Text())
		return err
	}
	if field.Kind != adapters.KindJSON {
		codec.Fit = fit.All(fit.Text, fit.JSON, codec.Fit)
		codec.Comparable = fit.Passes(codec.Fit)
	}
	return codec
}

// jsonLiteral matches each string and number of a JSON text.
var jsonLiteral = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|-?[0-9][0-9.eE+-]*`)

// respellNumbers returns JSON whose numbers MySQL reads exactly, or says which one it would round.
func respellNumbers(json string) (_ string, err error) {
	return jsonLiteral.ReplaceAllStringFunc(json, func(literal string) string {
		if literal[0] == '"' || isInteger64(literal) {
			return literal
		}
		spelling, ok := exactSpelling(literal)
		if !ok {
			err = fmt.Errorf("the number %.100s would be rounded", literal)
		}
		return spelling
	}), err
}

func isInteger64(literal string) bool {
	_, signed := strconv.ParseInt(literal, 10, 64)
	_, unsigned := strconv.ParseUint(literal, 10, 64)
	return signed == nil || unsigned == nil
}

// exactSpelling spells a number as an integer and a power of ten. MySQL 8 makes a DOUBLE of each and
// multiplies or divides them, which can miss by a step, so it tries integers until one gives the right DOUBLE.
func exactSpelling(literal string) (string, bool) {
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil || decimal.Compare(literal, strconv.FormatFloat(f, 'e', -1, 64)) != 0 {
		return literal, false
	}
	number, _ := decimal.Parse(literal)
	if number.IsZero() {
		return "0.0", true
	}
	sign, digits := number.Digits()
	point, _ := number.Places()
	const mostDigits = 19 // of an integer that is read exactly
	for length := len(digits); length <= mostDigits; length++ {
		exact := strings.Replace(strconv.FormatFloat(math.Abs(f), 'e', length-1, 64), ".", "", 1)[:length]
		middle, _ := strconv.ParseUint(exact, 10, 64)
		step := uint64(max(1, math.Nextafter(float64(middle), math.Inf(1))-float64(middle))) / 2
		power := int(point) - length
		for _, integer := range []uint64{middle, middle - max(step, 1), middle + max(step, 1)} {
			spelling := sign + strconv.FormatUint(integer, 10) + "e" + strconv.Itoa(power)
			if parsed, _ := strconv.ParseFloat(spelling, 64); parsed == f && scale(float64(integer), power) == math.Abs(f) {
				return spelling, true
			}
		}
	}
	return literal, false
}

// scale multiplies by a power of ten as MySQL 8's parser of JSON does.
func scale(f float64, power int) float64 {
	const leastPower = -308
	if power < leastPower {
		return scale(scale(f, leastPower), power-leastPower)
	}
	factor, _ := strconv.ParseFloat("1e"+strconv.Itoa(max(power, -power)), 64)
	if power < 0 {
		return f / factor
	}
	return f * factor
}
