// Package plaintext knows which strings every store can hold as text.
package plaintext

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"
)

// Valid reports whether s is valid UTF-8 without NUL.
func Valid(s string) bool {
	return isASCII(s) || utf8.ValidString(s) && strings.IndexByte(s, 0) < 0
}

// isASCII reports whether every byte is from 1 to 127. Each string that is read or
// written comes through here, so it looks at eight bytes at a time, and only once.
func isASCII(s string) bool {
	const width, ones, tops = 8, 0x0101010101010101, 0x8080808080808080
	var seen uint64
	if len(s) < width {
		for i := range len(s) {
			seen |= uint64(s[i] | (s[i] - 1))
		}
		return seen&tops == 0
	}
	last := binary.LittleEndian.Uint64([]byte(s[len(s)-width:]))
	for seen = last | (last - ones); len(s) > width; s = s[width:] {
		word := binary.LittleEndian.Uint64([]byte(s[:width]))
		seen |= word | (word - ones) // a zero byte borrows, which sets its top bit
	}
	return seen&tops == 0
}
