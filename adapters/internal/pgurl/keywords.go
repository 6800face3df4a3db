package pgurl

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/repokit/repokit/adapters/internal/connstring"
)

var (
	// keyword matches a name, the space after its =, and a value that is quoted or bare.
	keyword     = regexp.MustCompile(`(?s)^\s*([^\s=]+)\s*=(\s*)(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*)|$)`)
	quotedValue = regexp.MustCompile(`(?s)=\s*'(?:[^'\\]|\\.)*'`)
	escape      = regexp.MustCompile(`(?s)\\.`)
)

// splitKeywords reads libpq's name=value pairs. It is not left to the drivers, which repeat pieces of the string in their errors.
func splitKeywords(text string, known func(name string) bool) (options []connstring.Option, err error) {
	afterPassword := false
	for strings.TrimSpace(text) != "" {
		match := keyword.FindStringSubmatch(text)
		if match == nil || !connstring.IsName(match[1]) {
			return nil, connstring.Malformed("is not all name=value pairs, or has a quote that is not closed")
		}
		name, space, quoted, bare := match[1], match[2], match[3], match[4]
		text = text[len(match[0]):]
		// libpq would take the next option for the value, and so lose it.
		if next, _, isPair := strings.Cut(bare, "="); space != "" && isPair && (known(next) || aboutSecurity.MatchString(next)) {
			return nil, connstring.Malformed("has an option without a value; write an empty one as ''")
		}
		o := connstring.Option{Name: name, Suspect: afterPassword}
		o.Value = escape.ReplaceAllStringFunc(quoted+bare, func(escaped string) string { return escaped[1:] })
		afterPassword = afterPassword || o.IsPassword() && (bare != "" || closedEarly(text))
		// The last value counts, except that an option about security may not contradict itself.
		if !aboutSecurity.MatchString(name) {
			options = slices.DeleteFunc(options, func(earlier connstring.Option) bool { return earlier.Name == name })
		}
		options = append(options, o)
	}
	if !slices.ContainsFunc(options, func(o connstring.Option) bool { return known(o.Name) }) {
		return nil, connstring.Malformed("has no scheme, and none of PostgreSQL's keywords such as host and dbname")
	}
	return options, nil
}

// closedEarly reports, by the text after a closing quote, that the quote may have been a part of the value.
func closedEarly(after string) bool {
	return after != "" && after == strings.TrimLeftFunc(after, unicode.IsSpace) || strings.Contains(quotedValue.ReplaceAllString(after, ""), "'")
}
