// Package snakecase spells names as stores have them. The mapping names
// collections and columns by it, and the SQL adapters find existing tables.
package snakecase

import (
	"strings"
	"unicode"
)

// Of gives the stored name for a Go name. Stored data depends on it, so it never changes.
func Of(name string) string {
	var out strings.Builder
	runes := []rune(name)
	for i, r := range runes {
		if i > 0 && unicode.IsUpper(r) && startsWord(runes[i-1], runes[i+1:]) {
			out.WriteByte('_')
		}
		out.WriteRune(unicode.ToLower(r))
	}
	return out.String()
}

// startsWord reports whether a capital between these letters starts a word.
func startsWord(before rune, after []rune) bool {
	if !unicode.IsUpper(before) {
		return before != '_'
	}
	if len(after) == 0 || !unicode.IsLower(after[0]) {
		return false
	}
	// An initialism keeps its plural (IDs) and its version (IPv4).
	plural := after[0] == 's' && (len(after) == 1 || !unicode.IsLower(after[1]))
	version := after[0] == 'v' && len(after) > 1 && unicode.IsDigit(after[1])
	return !plural && !version
}
