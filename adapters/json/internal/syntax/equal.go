package syntax

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Equal reports whether two values mean the same, whatever their spacing,
// member order, escapes and spelling of numbers. So running a formatter over a
// file changes no record. Empty text stands for no value, and equals only itself.
func Equal(a, b string) bool {
	switch {
	case a == b:
		return true
	case a == "" || b == "":
		return false
	case IsNumber(a) && IsNumber(b):
		return ParseDecimal(a) == ParseDecimal(b)
	case a[0] != b[0]:
		return false
	case a[0] == '{':
		return maps.EqualFunc(byName(a), byName(b), Equal)
	case a[0] == '[':
		return slices.EqualFunc(elements(a), elements(b), Equal)
	case a[0] == '"':
		textA, wholeA := Unquote(a)
		textB, wholeB := Unquote(b)
		return textA == textB && wholeA == wholeB
	}
	return false
}

func byName(object string) map[string]string {
	values := map[string]string{}
	for member := range Members(object) {
		name, _ := Unquote(member.Name)
		values[name] = member.Value
	}
	return values
}

// IsNumber reports whether a value is a number.
func IsNumber(value string) bool { return value[0] == '-' || isDigit(value[0]) }

// Decimal is the exact value of a number: Digits times ten to the Exponent.
// Digits has the sign, and no zero at either end. The zero Decimal is 0.
type Decimal struct {
	Digits   string
	Exponent int64
}

// ParseDecimal reads a number. An exponent beyond 32 bits counts as the nearest that fits.
func ParseDecimal(number string) Decimal {
	unsigned := strings.TrimPrefix(number, "-")
	mantissa, power, _ := strings.Cut(strings.ToLower(unsigned), "e")
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return Decimal{}
	}
	exponent, _ := strconv.ParseInt(power, 10, 32) // 0 if there is none
	return Decimal{
		Digits:   number[:len(number)-len(unsigned)] + digits,
		Exponent: exponent + int64(len(padded)-len(digits)-len(fraction)),
	}
}
