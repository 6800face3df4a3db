// Package decimal reads and compares decimal numbers that are written as text,
// exactly and at any precision. It does no arithmetic.
package decimal

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Pattern matches the texts that [Parse] accepts, in Go and in PostgreSQL.
const Pattern = `^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,9})?$`

const (
	maxExponentDigits = 9
	// maxPadding is the most zeros that String writes in place of an exponent.
	maxPadding = 20_000
)

// Number is 0.digits times ten to the power of point. Equal numbers are ==, and the zero Number is 0.
type Number struct {
	sign   int
	digits string // with no zero at either end
	point  int64
}

// Parse reads a number in any usual spelling: 1.50, +1.5, .5, 15e-1.
func Parse(text string) (n Number, ok bool) {
	n.sign = 1
	if strings.HasPrefix(text, "-") {
		n.sign = -1
	}
	mantissa, exponent := unsigned(text), int64(0)
	if e := strings.IndexAny(mantissa, "eE"); e >= 0 {
		power := mantissa[e+1:]
		if digits := unsigned(power); digits == "" || len(digits) > maxExponentDigits || !allDigits(digits) {
			return Number{}, false
		}
		mantissa = mantissa[:e]
		exponent, _ = strconv.ParseInt(power, 10, 64) // it was just checked
	}
	whole, fraction, _ := strings.Cut(mantissa, ".")
	all := whole + fraction
	if all == "" || !allDigits(all) {
		return Number{}, false
	}
	significant := strings.TrimLeft(all, "0")
	if significant == "" {
		return Number{}, true
	}
	n.digits, n.point = strings.TrimRight(significant, "0"), int64(len(significant)-len(fraction))+exponent
	return n, true
}

func unsigned(text string) string {
	if text != "" && (text[0] == '+' || text[0] == '-') {
		return text[1:]
	}
	return text
}

func allDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// Valid reports whether a text is a number. NaN and the infinities are none.
func Valid(text string) bool {
	_, ok := Parse(text)
	return ok
}

// Canonical returns a number as [Number.String] spells it, and any other text as it is.
func Canonical(text string) string {
	if n, ok := Parse(text); ok {
		return n.String()
	}
	return text
}

// Compare orders two texts as numbers. What is no number comes last, in the order of its bytes.
func Compare(a, b string) int {
	x, xOK := Parse(a)
	y, yOK := Parse(b)
	switch {
	case xOK && yOK:
		return cmp.Or(cmp.Compare(x.sign, y.sign), x.sign*cmp.Or(cmp.Compare(x.point, y.point), strings.Compare(x.digits, y.digits)))
	case xOK:
		return -1
	case yOK:
		return 1
	}
	return strings.Compare(a, b)
}

// IsZero reports whether the number is 0.
func (n Number) IsZero() bool { return n.sign == 0 }

// Places returns how many digits a number needs before its point and after.
// Either may be negative: 1200 needs 4 and -2.
func (n Number) Places() (before, after int64) { return n.point, int64(len(n.digits)) - n.point }

// String returns the number's canonical spelling, which has no needless sign, zero or point: -0.5, 120.
func (n Number) String() string {
	sign := ""
	if n.sign < 0 {
		sign = "-"
	}
	switch before, after := n.Places(); {
	case n.IsZero():
		return "0"
	case min(before, after) < -maxPadding:
		return sign + n.digits + "e" + strconv.FormatInt(-after, 10)
	case after <= 0:
		return sign + n.digits + strings.Repeat("0", int(-after))
	case before <= 0:
		return sign + "0." + strings.Repeat("0", int(-before)) + n.digits
	default:
		return sign + n.digits[:before] + "." + n.digits[before:]
	}
}

// SortKey returns bytes that sort as the numbers do. It is never empty.
func (n Number) SortKey() []byte {
	const bias = 1 << 40 // makes every point positive
	key := fmt.Appendf([]byte{byte('1' + n.sign)}, "%012x%s.", n.point+bias, n.digits)
	for i := 1; n.sign < 0 && i < len(key); i++ {
		key[i] = ^key[i]
	}
	return key
}
