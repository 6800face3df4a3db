// Package pgtext writes and reads the smallest parts of PostgreSQL's syntax: names, literals and placeholders.
//
// Drivers have such functions too, but the dialect may import none. The tests hold these to lib/pq's results.
package pgtext

import (
	"database/sql"
	"strconv"
	"strings"
)

// QuoteIdentifier quotes a name. It drops whatever follows a zero byte, which would end the statement.
func QuoteIdentifier(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// Qualify quotes a name together with its schema's.
func Qualify(namespace, name string) string {
	return QuoteIdentifier(namespace) + "." + QuoteIdentifier(name)
}

// QuoteLiteral quotes a text so that it means the same whatever standard_conforming_strings is.
func QuoteLiteral(text string) string {
	quoted := `'` + strings.ReplaceAll(text, `'`, `''`) + `'`
	if strings.Contains(text, `\`) {
		return ` E` + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// Parameter returns the placeholder of an argument of a type.
func Parameter(number int, sqlType string) string { return "$" + strconv.Itoa(number) + "::" + sqlType }

// IntArray writes an array literal of integers.
func IntArray(numbers []int64) string {
	text := append(make([]byte, 0, 2+len(numbers)*len("-9223372036854775808,")), '{')
	for i, n := range numbers {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(text, n, 10)
	}
	return string(append(text, '}'))
}

// AppendElement appends a text as one quoted element of an array literal.
func AppendElement(literal []byte, text string) []byte {
	literal = append(literal, '"')
	copied := 0
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			literal, copied = append(append(literal, text[copied:i]...), '\\'), i
		}
	}
	return append(append(literal, text[copied:]...), '"')
}

// AllElements returns the elements of an array literal that has any dimensions and bounds.
func AllElements(text string) (elements []sql.NullString, ok bool) {
	_, rest, ok := strings.Cut(text, "{")
	for ok {
		if rest = strings.TrimLeft(rest, "{}, "); rest == "" {
			break
		}
		var element sql.NullString
		element, rest, ok = cutElement(rest)
		elements = append(elements, element)
	}
	return elements, ok
}

// ParseArray reads the literal of an array of one dimension, in the form that the server prints.
func ParseArray(text string) (elements []sql.NullString, ok bool) {
	rest, ok := strings.CutPrefix(text, "{")
	if half := len(text) / 2; !ok || text == strings.Repeat("{", half)+strings.Repeat("}", half) { // {{}} is empty too
		return nil, ok
	}
	for {
		var element sql.NullString
		if element, rest, ok = cutElement(rest); !ok {
			return nil, false
		}
		elements = append(elements, element)
		if rest == "}" {
			return elements, true
		}
		if rest, ok = strings.CutPrefix(rest, ","); !ok {
			return nil, false
		}
	}
}

// InnerArrays divides the literal of an array of several dimensions by the first. It returns nil for any other text.
func InnerArrays(text string) (inner []string) {
	if !strings.HasPrefix(text, "{{") {
		return nil
	}
	depth, start, quoted := 0, 0, false
	for i := 1; i < len(text)-1; i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == '{' && !quoted:
			if depth++; depth == 1 {
				start = i
			}
		case c == '}' && !quoted:
			if depth--; depth == 0 {
				inner = append(inner, text[start:i+1])
			}
		}
	}
	return inner
}

// cutElement reads the array element that a text starts with.
func cutElement(text string) (element sql.NullString, rest string, ok bool) {
	if !strings.HasPrefix(text, `"`) {
		end := strings.IndexAny(text, ",}")
		if end <= 0 || text[0] == '{' {
			return element, "", false
		}
		if text[:end] != "NULL" {
			element = sql.NullString{String: text[:end], Valid: true}
		}
		return element, text[end:], true
	}
	var unquoted strings.Builder
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			return sql.NullString{String: unquoted.String(), Valid: true}, text[i+1:], true
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		unquoted.WriteByte(text[i])
	}
	return element, "", false
}
