package mycolumn

import (
	"fmt"
	"strings"

	"github.com/repokit/repokit/internal/decimal"
)

// A number's key is bytes that sort as the numbers do, and are the same for all spellings of one. It is a digit for the
// class: -Infinity, negative, zero, positive, Infinity or NaN. Then come the place of the point, with a bias
// that gives it a fixed width, and the digits. A negative number has both reversed, and ends in a byte above all digits.
const (
	pointBias   = 5_000_000_000_000
	keyOverhead = 16
	// numberKeyType is the [sqltable.Side.Cast] of a side whose operands are keys, so that a list's are made by keyOf.
	numberKeyType = "number key"
)

// These are parts of the number that @ spells.
const (
	mantissa    = "SUBSTRING_INDEX(REPLACE(@, 'E', 'e'), 'e', 1)"
	exponent    = "CAST(SUBSTRING_INDEX(SUBSTRING_INDEX(CONCAT(REPLACE(@, 'E', 'e'), 'e0'), 'e', 2), 'e', -1) AS SIGNED)"
	significant = "TRIM(LEADING '0' FROM REPLACE(REPLACE(REPLACE(" + mantissa + ", '+', ''), '-', ''), '.', ''))"
	digits      = "TRIM(TRAILING '0' FROM " + significant + ")"
	fraction    = "SUBSTRING_INDEX(SUBSTRING_INDEX(CONCAT(" + mantissa + ", '.'), '.', 2), '.', -1)"
	point       = "(LENGTH(" + significant + ") - LENGTH(" + fraction + ") + " + exponent + ")"
)

// numberKey returns the key of the number that some bytes spell, or otherwise if they spell none.
func numberKey(bytes, otherwise string) string {
	reversed := digits
	for digit := '0'; digit <= '9'; digit++ {
		reversed = fmt.Sprintf("REPLACE(%s, '%c', '%c')", reversed, digit, reverse(digit))
	}
	key := fmt.Sprintf("WHEN @ = '-Infinity' THEN '0' WHEN @ = 'Infinity' THEN '4' WHEN @ = 'NaN' THEN '5' WHEN %[1]s = '' THEN '2' "+
		"WHEN LEFT(@, 1) = '-' THEN CONCAT('1', %[2]d - %[3]s, %[4]s, '~') ELSE CONCAT('3', %[2]d + %[3]s, %[5]s)", significant, pointBias, point, reversed, digits)
	isNumber := matches(bytes, strings.TrimSuffix(decimal.Pattern, "$")+`\z`)
	return cast("CASE WHEN "+isNumber+" IS NOT TRUE THEN "+otherwise+" "+strings.ReplaceAll(key, "@", bytes)+" END", binaryType)
}

func numberKeyOrNull(operand string) string { return numberKey(cast(operand, binaryType), "NULL") }

func reverse(digit rune) rune { return 'j' - (digit - '0') }

// keyOf is numberKey in Go, for a text that is a number.
func keyOf(text string) []byte {
	number, _ := decimal.Parse(text)
	sign, digits := number.Digits()
	switch point, _ := number.Places(); {
	case !number.IsFinite():
		return []byte(map[string]string{"-Infinity": "0", "Infinity": "4", "NaN": "5"}[text])
	case number.IsZero():
		return []byte("2")
	case sign == "-":
		return fmt.Appendf(nil, "1%d%s~", pointBias-point, strings.Map(reverse, digits))
	default:
		return fmt.Appendf(nil, "3%d%s", pointBias+point, digits)
	}
}
