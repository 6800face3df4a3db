package sqltable

import "strings"

// LeadingDigits cuts a number's digits to as many as narrow a search, which bounds the number of its prefixes.
func LeadingDigits(digits string) string { return "substr(" + digits + ", 1, 20)" }

// SpellingPrefixes returns the expressions of a few texts, one of which starts each spelling of
// a number. So an index on text can find a number. They take its sign, which is '-' or empty, and
// its LeadingDigits, without a point or a zero at either end. The caller adds those digits with
// a point after each in turn: 1.25, 12.5 and 125. concat joins text expressions.
func SpellingPrefixes(sign, digits string, concat func(...string) string) []string {
	const zeros = 7 // after a point; with more, the digits are not looked at
	prefixes := []string{"'+'", concat(sign, "'.'"), concat(sign, digits), concat(sign, "'0."+strings.Repeat("0", zeros)+"'")}
	for digit := '0'; digit <= '9'; digit++ {
		prefixes = append(prefixes, concat(sign, "'0"+string(digit)+"'"))
	}
	for n := range zeros {
		prefixes = append(prefixes, concat(sign, "'0."+strings.Repeat("0", n)+"'", digits))
	}
	return prefixes
}
