package pgdialect

import "strings"

// ValueSettings are those under which the server reads values as the adapter spells them, and spells
// them as the adapter reads them. A database, a role or an application's pool may have chosen others.
var ValueSettings = []string{
	"array_nulls = on", // or else NULL in a list of texts is the word
	"bytea_output = hex",
	"client_encoding = 'UTF8'",
	"DateStyle = ISO",
	"extra_float_digits = 3", // or else floats are rounded
}

// SetValueSettings returns the statements that put them in force, given SET or SET LOCAL.
func SetValueSettings(verb string) string {
	return verb + " " + strings.Join(ValueSettings, "; "+verb+" ")
}

// renewValueSettings is an expression that puts them in force for the rest of the
// transaction, after an application's SQL that may have chosen others.
var renewValueSettings = func() string {
	calls := make([]string, len(ValueSettings))
	for i, setting := range ValueSettings {
		name, value, _ := strings.Cut(setting, " = ")
		calls[i] = "set_config('" + name + "', '" + strings.Trim(value, "'") + "', true)"
	}
	return strings.Join(calls, " || ")
}()
