package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/decimal"
)

// jsonCodec keeps JSON, or text that is JSON, in MySQL's JSON type. That keeps a number as a 64-bit integer or a DOUBLE.
func (c texts) jsonCodec(field adapters.Column) sqltable.Codec {
	codec := sqltable.Plain(c.ref(), textType, func(v adapters.Value) driver.Value {
		text, _ := respellNumbers(v.Text()) // Fit has the error
		return text
	})
	printed := func(json string) string { return cast(cast(json, textType), binaryType) }
	codec.Text, codec.Order = printed(c.ref()), c.order(printed, math.MaxInt64)
	codec.Sort = sqltable.Side{Expr: codec.Text, Via: func(operand string) string { return printed(cast(operand, "JSON")) }}
	codec.Equal = []sqltable.Side{codec.Sort}
	codec.Fragile = true // beside a text it is printed and parsed again, which rounds numbers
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

// respellNumbers returns JSON whose numbers MySQL reads exactly, or says which one it would round.
func respellNumbers(json string) (string, error) {
	var respelled strings.Builder
	copied, inString := 0, false
	for i := 0; i < len(json); i++ {
		switch b := json[i]; {
		case b == '"':
			inString = !inString
		case b == '\\':
			i++
		case !inString && (b == '-' || b >= '0' && b <= '9'):
			literal := json[i : len(json)-len(strings.TrimLeft(json[i:], "0123456789.eE+-"))]
			if !isInteger64(literal) {
				spelling, ok := exactSpelling(literal)
				if !ok {
					return json, fmt.Errorf("the number %.100s would be rounded", literal)
				}
				respelled.WriteString(json[copied:i] + spelling)
				copied = i + len(literal)
			}
			i += len(literal) - 1
		}
	}
	return respelled.String() + json[copied:], nil
}

func isInteger64(literal string) bool {
	_, signed := strconv.ParseInt(literal, 10, 64)
	_, unsigned := strconv.ParseUint(literal, 10, 64)
	return signed == nil || unsigned == nil
}

// exactSpelling spells a number as an integer and a power of ten. MySQL 8 makes a DOUBLE of each and multiplies
// or divides them, which can miss by a step. So it tries ever longer integers, until one gives the right DOUBLE.
func exactSpelling(literal string) (string, bool) {
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil || decimal.Compare(literal, strconv.FormatFloat(f, 'e', -1, 64)) != 0 {
		return "", false
	}
	number, _ := decimal.Parse(literal)
	sign, digits := number.Digits()
	const mostDigits, precision = 60, 128
	f = math.Abs(f)
	step := new(big.Float).SetFloat64(f - math.Nextafter(f, 0))
	for length := max(len(digits), 1); length <= mostDigits; length++ {
		for _, off := range []float64{0, -0.4, 0.4} {
			near := new(big.Float).SetPrec(precision).Mul(step, big.NewFloat(off))
			mantissa, exponent, _ := strings.Cut(near.Add(near, big.NewFloat(f)).Text('e', length-1), "e")
			integer := strings.Replace(mantissa, ".", "", 1)
			power, _ := strconv.Atoi(exponent)
			power -= length - 1
			spelling := integer + "e" + strconv.Itoa(power)
			if exact, _ := strconv.ParseFloat(spelling, 64); exact == f && scale(parseRoughly(sign, integer), power) == f {
				return sign + spelling, true
			}
		}
	}
	return "", false
}

// parseRoughly reads the size of an integer as MySQL 8's parser of JSON does: exactly as far as 64 bits go, and then digit by digit.
func parseRoughly(sign, integer string) float64 {
	exact := len(integer)
	for !isInteger64(sign + integer[:exact]) {
		exact--
	}
	f, _ := strconv.ParseFloat(integer[:exact], 64)
	for _, digit := range integer[exact:] {
		f = float64(f*10) + float64(digit-'0') // the conversion keeps the two roundings apart
	}
	return f
}

// scale multiplies by a power of ten as that parser does.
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
