package mysession

import (
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mycolumn"
)

// Setting is a variable of a session. Its value is SQL.
type Setting struct{ Name, Value string }

// Set returns the statement that puts settings in force.
func Set(settings []Setting) string {
	assignments := make([]string, len(settings))
	for i, s := range settings {
		assignments[i] = s.Name + " = " + s.Value
	}
	return "SET SESSION " + strings.Join(assignments, ", ")
}

// explicitDefaults keeps a NULL for a TIMESTAMP from being stored as the present time.
var explicitDefaults = Setting{"explicit_defaults_for_timestamp", "1"}

// TransactionSettings cannot change inside a transaction. Most decide where one begins and ends, and what it sees.
func (p *Profile) TransactionSettings() []Setting {
	settings := []Setting{{"autocommit", "1"}, {"completion_type", "'NO_CHAIN'"}, {p.transactionVariable("isolation"), "'READ-COMMITTED'"}}
	if !p.MariaDB && p.Version >= 8_00_27 { // earlier it takes a privilege
		settings = append(settings, explicitDefaults)
	}
	return settings
}

// Settings are all the others that could change the result of a statement. None takes a privilege. Limits
// that an operator has set to protect the server stay as they are if all that they can do is to stop a statement.
func (p *Profile) Settings() []Setting {
	settings := []Setting{
		// Values are read as the adapter spells them, and stored as they are or refused.
		{"sql_mode", "'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO,ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION'"},
		{"time_zone", "'+00:00'"},
		{"character_set_client", "'utf8mb4'"},
		{"character_set_results", "'utf8mb4'"},
		{"collation_connection", "'" + p.ExactCollation() + "'"}, // which also sets character_set_connection
		{"foreign_key_checks", "1"},
		{"unique_checks", "1"},
		// A statement meets all the rows that it names, and no others.
		{"sql_select_limit", "18446744073709551615"},
		{"sql_big_selects", "1"}, // whatever max_join_size is
		{"sql_safe_updates", "0"},
		{"sql_auto_is_null", "0"},
		// Nothing is cut short.
		{"max_sort_length", strconv.Itoa(mycolumn.SortLength)},
		{"sort_buffer_size", "8388608"}, // it must hold 15 keys; a sort takes only what it needs
		{"group_concat_max_len", "1073741824"},
		{"div_precision_increment", "4"},
		// The names of constraints are read from the text of errors.
		{"lc_messages", "'en_US'"},
		{"sql_quote_show_create", "1"}, // and names from the catalogue's expressions and grants
	}
	if p.MariaDB {
		settings = append(settings,
			Setting{"check_constraint_checks", "1"},
			Setting{"default_regex_flags", "''"},
			Setting{"max_recursive_iterations", "4294967295"}, // at which a query ends without an error
			Setting{"in_predicate_conversion_threshold", "0"}) // or else a long list becomes a join, which locks in another order
	} else {
		settings = append(settings, Setting{"information_schema_stats_expiry", "0"})
	}
	if p.MariaDB && (p.Version >= 10_10_01 || p.Version >= 10_06_09 && p.Version < 10_07_00) { // earlier it is only global
		settings = append(settings, explicitDefaults)
	}
	if p.hasSnapshotIsolation {
		settings = append(settings, Setting{"innodb_snapshot_isolation", "0"}) // the adapter makes that check itself, alike on all servers
	}
	if p.Galera {
		settings = append(settings, Setting{"wsrep_sync_wait", "7"}, Setting{"wsrep_dirty_reads", "0"}) // see all that any node has acknowledged
	}
	return settings
}

// transactionVariable returns the server's name for a property of the session's transactions.
func (p *Profile) transactionVariable(property string) string {
	if p.MariaDB && p.Version < 11_01_01 {
		return "tx_" + property
	}
	return "transaction_" + property
}
