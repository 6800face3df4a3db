package syntax

import "strings"

// Indent is one level of indentation.
const Indent = "  "

// margins is long enough for the deepest value, in a record, in an array.
var margins = strings.Repeat(Indent, MaxDepth+2)

// AppendCompact appends text without the space between its tokens.
func AppendCompact(dst []byte, text string) []byte {
	for at := skipSpace(text, 0); at < len(text); {
		end := skipToken(text, at)
		dst = append(dst, text[at:end]...)
		at = skipSpace(text, end)
	}
	return dst
}

// WriteIndented writes a record as an element of the outermost array, from its
// opening brace on, with one member or element a line.
func WriteIndented(dst *strings.Builder, record, newline string) {
	layOut(record, newline, func(piece string) { dst.WriteString(piece) })
}

// IndentedLen returns the number of bytes that [WriteIndented] writes.
func IndentedLen(record, newline string) int {
	size := 0
	layOut(record, newline, func(piece string) { size += len(piece) })
	return size
}

func layOut(record, newline string, emit func(string)) {
	depth := 1
	var previous byte
	for at := 0; at < len(record); {
		end := skipToken(record, at)
		opened, closes := previous == '{' || previous == '[', record[at] == '}' || record[at] == ']'
		if opened {
			depth++
		}
		if closes {
			depth--
		}
		if opened != closes || previous == ',' {
			emit(newline)
			emit(margins[:depth*len(Indent)])
		} else if previous == ':' {
			emit(" ")
		}
		emit(record[at:end])
		previous, at = record[at], skipSpace(record, end)
	}
}

// Newline returns the line end that text uses first, or "\n".
func Newline(text string) string {
	switch at := strings.IndexAny(text, "\r\n"); {
	case at < 0 || text[at] == '\n':
		return "\n"
	case strings.HasPrefix(text[at:], "\r\n"):
		return "\r\n"
	}
	return "\r"
}
