package syntax

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// After a backslash, each of escapeLetters stands for the byte at its place in escapedBytes.
const (
	escapeLetters = `"\/bfnrt`
	escapedBytes  = "\"\\/\b\f\n\r\t"
)

// AppendQuoted appends text as a JSON string, escaping only what it must.
func AppendQuoted(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		b := text[i]
		if b >= ' ' && b != '"' && b != '\\' {
			dst = append(dst, b)
		} else if short := strings.IndexByte(escapedBytes, b); short >= 0 {
			dst = append(dst, '\\', escapeLetters[short])
		} else {
			dst = fmt.Appendf(dst, `\u%04x`, b)
		}
	}
	return append(dst, '"')
}

// Unquote returns the text of a JSON string, which may share its memory. Half a
// surrogate pair is no character: it stays as its escape, and whole is false.
func Unquote(quoted string) (text string, whole bool) {
	rest := quoted[1 : len(quoted)-1]
	at := strings.IndexByte(rest, '\\')
	if at < 0 {
		return rest, true
	}
	out, whole := make([]byte, 0, len(rest)), true
	for ; at >= 0; at = strings.IndexByte(rest, '\\') {
		out, rest = append(out, rest[:at]...), rest[at:]
		if r, size := unescape(rest); size > 0 {
			out, rest = utf8.AppendRune(out, r), rest[size:]
		} else {
			out, rest, whole = append(out, rest[:6]...), rest[6:], false
		}
	}
	return string(append(out, rest...)), whole
}

// unescape reads the escape that text starts with. Half a pair has size 0.
func unescape(text string) (r rune, size int) {
	if text[1] != 'u' {
		return rune(escapedBytes[strings.IndexByte(escapeLetters, text[1])]), 2
	}
	if r = codeUnit(text); !utf16.IsSurrogate(r) {
		return r, 6
	}
	if strings.HasPrefix(text[6:], `\u`) {
		if r = utf16.DecodeRune(r, codeUnit(text[6:])); r != utf8.RuneError {
			return r, 12
		}
	}
	return 0, 0
}

func codeUnit(escape string) rune {
	unit, _ := strconv.ParseUint(escape[2:6], 16, 16) // checked with the rest of the text
	return rune(unit)
}
