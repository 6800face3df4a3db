package mapping

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// maxNameBytes is where PostgreSQL cuts a name, in silence.
const maxNameBytes = 63

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("is empty")
	case len(name) > maxNameBytes:
		return fmt.Errorf("is longer than the limit of %d bytes", maxNameBytes)
	}
	return checkText(name)
}

func checkCollection(name string) error {
	schema, table, qualified := strings.Cut(name, ".")
	if !qualified {
		return checkName(name)
	}
	for _, part := range []string{schema, table} {
		if err := checkName(part); err != nil {
			return fmt.Errorf("has a part that %w", err)
		}
	}
	return nil
}

// SnakeCase gives the stored name for a Go name. Stored data depends on it, so it never changes.
func SnakeCase(name string) string {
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

var (
	// typeNoise matches a type argument's package, and the number of a type declared in a function.
	typeNoise = regexp.MustCompile(`[^\[\],*\s]*\.|·\d+`)
	typeWord  = regexp.MustCompile(`[\pL\p{Nd}_]+`)
)

// typeName gives the collection for a type's name. Type arguments count, so
// that Box[User] and Box[Order] stay apart; their packages, which move, do not.
func typeName(name string) string {
	words := typeWord.FindAllString(typeNoise.ReplaceAllString(name, ""), -1)
	return SnakeCase(strings.Join(words, "_"))
}
