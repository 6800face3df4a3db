package pgcolumn

import (
	"strings"
	"unicode/utf8"

	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// Encoding is the way in which a database stores text.
type Encoding struct {
	// Name is the database's server_encoding.
	Name string
	// Repertoire holds the encoding's characters beyond ASCII. If it is nil they are
	// unknown, and the server refuses a statement with a character that it lacks.
	Repertoire map[rune]bool
}

// Converts reports whether the server stores other bytes than the UTF-8 that it is sent.
func (e Encoding) Converts() bool { return e.Name != "UTF8" && e.Name != "SQL_ASCII" }

func (e Encoding) holds(text string) bool {
	return e.Repertoire == nil || !strings.ContainsFunc(text, func(letter rune) bool { return letter >= utf8.RuneSelf && !e.Repertoire[letter] })
}

// charset describes a text expression, if the server converts text.
func (e Encoding) charset(text string) *sqltable.Charset {
	if !e.Converts() {
		return nil
	}
	return &sqltable.Charset{Holds: e.holds, UTF8: "convert_to(" + text + ", 'UTF8')", ExtendsASCII: true, InOrder: e.Name == "LATIN1"}
}

// length returns the number of characters that the server counts in a text.
func (e Encoding) length(text string) int {
	if e.Name == "SQL_ASCII" {
		return len(text)
	}
	return utf8.RuneCountInString(text)
}
