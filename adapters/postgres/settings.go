package postgres

import "strings"

// valueSettings are those under which the server reads values as the adapter spells them, and spells
// them as the adapter reads them. A database, a role or an application's pool may have chosen others.
var valueSettings = []string{
	"array_nulls = on", // or else NULL in a list of texts is the word
	"bytea_output = hex",
	"client_encoding = 'UTF8'",
	"DateStyle = ISO",
	"extra_float_digits = 3", // or else floats are rounded
}

// setValueSettings returns the statements that put them in force, given SET or SET LOCAL.
func setValueSettings(verb string) string {
	return verb + " " + strings.Join(valueSettings, "; "+verb+" ")
}
