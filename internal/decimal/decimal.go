// Package decimal reads, compares and adds decimal numbers that are written as text,
// exactly and at any precision.
//
// The order is that of PostgreSQL's numeric: -Infinity, the finite numbers, Infinity, NaN.
package decimal

import (
	"cmp"
	"encoding/binary"
	"strconv"
	"strings"
)

// Pattern matches the texts that [Parse] accepts, in Go and in PostgreSQL.
const Pattern = `^([+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,9})?|-?Infinity|NaN)$`

// The most digits that every database takes before a point and after it.
const (
	MaxBefore = 131072
	MaxAfter  = 16383
)

const (
	maxExponentDigits = 9
	// maxPadding is the most zeros that String writes in place of an exponent.
	maxPadding = MaxAfter
)

// class orders numbers roughly. That of a finite number is its sign.
type class int

const (
	negativeInfinity class = iota - 2
	negative
	zero
	positive
	infinity
	notANumber
)

// Number is 0.digits times ten to the power of point. Equal numbers are ==, and the zero Number is 0.
type Number struct {
	class  class
	digits string // with no zero at either end
	point  int64
}

// Parse reads a number in any usual spelling: 1.50, +1.5, .5, 15e-1.
func Parse(text string) (n Number, ok bool) {
	switch text {
	case "-Infinity":
		return Number{class: negativeInfinity}, true
	case "Infinity":
		return Number{class: infinity}, true
	case "NaN":
		return Number{class: notANumber}, true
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
	n = Number{class: positive, digits: strings.TrimRight(significant, "0"), point: int64(len(significant)-len(fraction)) + exponent}
	if text[0] == '-' {
		n.class = negative
	}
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

// Valid reports whether [Parse] accepts a text.
func Valid(text string) bool {
	_, ok := Parse(text)
	return ok
}

// InRange reports whether a text is a number within [MaxBefore] and [MaxAfter].
func InRange(text string) bool {
	n, ok := Parse(text)
	before, after := n.Places()
	return ok && before <= MaxBefore && after <= MaxAfter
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
		return cmp.Or(cmp.Compare(x.class, y.class), int(x.class)*cmp.Or(cmp.Compare(x.point, y.point), strings.Compare(x.digits, y.digits)))
	case xOK:
		return -1
	case yOK:
		return 1
	}
	return strings.Compare(a, b)
}

// IsZero reports whether the number is 0.
func (n Number) IsZero() bool { return n.class == zero }

// IsFinite reports whether the number is neither an infinity nor NaN.
func (n Number) IsFinite() bool { return n.class >= negative && n.class <= positive }

// Places returns how many digits a number needs before its point and after.
// Either may be negative: 1200 needs 4 and -2.
func (n Number) Places() (before, after int64) { return n.point, int64(len(n.digits)) - n.point }

// Digits returns a finite number's sign, which is "-" or empty, and its digits, with no zero at either end.
func (n Number) Digits() (sign, digits string) {
	if n.class < zero {
		sign = "-"
	}
	return sign, n.digits
}

// Truncate returns the number without the digits beyond so many places.
func (n Number) Truncate(places int64) Number {
	if _, after := n.Places(); after <= places {
		return n
	}
	if n.point+places <= 0 {
		return Number{}
	}
	n.digits = strings.TrimRight(n.digits[:n.point+places], "0")
	return n
}

// String returns the number's canonical spelling, which has no needless sign, zero or point: -0.5, 120.
func (n Number) String() string {
	sign, _ := n.Digits()
	switch before, after := n.Places(); {
	case n.IsZero():
		return "0"
	case n.class == notANumber:
		return "NaN"
	case !n.IsFinite():
		return sign + "Infinity"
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
	key := append(make([]byte, 0, len(n.digits)+10), byte(n.class-negativeInfinity))
	key = append(append(binary.BigEndian.AppendUint64(key, uint64(n.point+bias)), n.digits...), 0)
	for i := 1; n.class == negative && i < len(key); i++ {
		key[i] = ^key[i]
	}
	return key
}
