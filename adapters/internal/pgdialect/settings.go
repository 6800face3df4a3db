package pgdialect

import (
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// ValueSettings are those under which the server reads values as the adapter spells them, and spells
// them as the adapter reads them. A database, a role or an application's pool may have chosen others.
var ValueSettings = []string{
	"array_nulls = on", // or else NULL in a list of texts is the word
	"bytea_output = hex",
	"client_encoding = 'UTF8'",
	"DateStyle = ISO",
	"extra_float_digits = 3", // or else floats are rounded
}

// localValueSettings put ValueSettings in force for one transaction.
var localValueSettings = func() (steps []sqlconn.Step) {
	for _, setting := range ValueSettings {
		steps = append(steps, sqlconn.Command("SET LOCAL "+setting))
	}
	return steps
}()

var sessionSettings = "SET default_transaction_isolation = 'read committed'; SET " + hearWarnings + "; SET " + strings.Join(ValueSettings, "; SET ")

// SessionSettings returns the SQL that sets up a session which is the adapter's own. A zero lock timeout is left out.
func SessionSettings(lockTimeout time.Duration) string {
	if lockTimeout == 0 {
		return sessionSettings
	}
	return sessionSettings + "; " + setLockTimeout("SET", lockTimeout)
}

// renewValueSettings is an expression that puts ValueSettings in force for the rest of the
// transaction, after an application's SQL that may have chosen others.
var renewValueSettings = func() string {
	calls := make([]string, len(ValueSettings))
	for i, setting := range ValueSettings {
		name, value, _ := strings.Cut(setting, " = ")
		calls[i] = "set_config('" + name + "', '" + strings.Trim(value, "'") + "', true)"
	}
	return strings.Join(calls, " || ")
}()
