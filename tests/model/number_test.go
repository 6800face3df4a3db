package model

import (
	"fmt"
	"math/big"
	"strings"

	"pgregory.net/rapid"
)

// number is a decimal as some program spells it, or empty for NULL. The reference reads it with math/big alone.
type number string

func (n number) rat() *big.Rat {
	r, ok := new(big.Rat).SetString(string(n))
	if !ok {
		panic("not a number: " + n)
	}
	return r
}

// compare orders by value, NULL first.
func (n number) compare(other number) int {
	if n == "" || other == "" {
		return min(len(n), 1) - min(len(other), 1)
	}
	return n.rat().Cmp(other.rat())
}

// drawNumber draws values whose text sorts otherwise, that tie, and that a float64 or an int64 cannot tell apart.
func drawNumber(t *rapid.T) number {
	digits := oneOf(t, "digits", "0", "1", "2", "10", "25", "95", "120", "9007199254740992", "9007199254740993",
		"100000000000000000000000000001", "100000000000000000000000000002")
	sign, scale := oneOf(t, "sign", "", "", "-"), oneOf(t, "scale", 0, 0, 0, 1, 1, 2, 29)
	plain := number(fmt.Sprintf("%se-%d", digits, scale)).rat().FloatString(scale)
	switch oneOf(t, "spelling", "plain", "plain", "trailing zeros", "leading zero", "exponent", "plus") {
	case "trailing zeros":
		if !strings.Contains(plain, ".") {
			plain += "."
		}
		plain += "00"
	case "leading zero":
		plain = "0" + plain
	case "exponent":
		plain = fmt.Sprintf("%s%s%+d", digits, oneOf(t, "letter", "e", "E"), -scale)
	case "plus":
		if sign == "" {
			sign = "+"
		}
	}
	return number(sign + plain)
}
