// Package mytext writes and reads the smallest parts of MySQL's syntax: names, literals and
// placeholders. It also says which kind of server they are for. It has no state and imports no driver.
package mytext

import (
	"encoding/hex"
	"strconv"
	"strings"
)

// Quote returns a name as an identifier.
func Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// Qualify quotes a name together with its database's.
func Qualify(database, name string) string { return Quote(database) + "." + Quote(name) }

// Text returns a string constant that means the same under every sql_mode and character set.
func Text(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || r == '\\' }) {
		return "_utf8mb4 " + Bytes(text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// Bytes returns a binary constant.
func Bytes(bytes string) string { return "x'" + hex.EncodeToString([]byte(bytes)) + "'" }

// Marker returns the reference to a statement's argument, counted from 1. The
// server knows only a bare "?", so the driver replaces markers, and orders the arguments to match.
func Marker(number int) string { return "?" + strconv.Itoa(number) }
