package mydialect

import (
	"database/sql/driver"
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// anyName matches a name as the server prints it, which depends on the session's settings.
const anyName = "(`(?:[^`]|``)+`|\"(?:[^\"]|\"\")+\"|[^ .,`\"]+)"

// The servers give names only inside their messages. A session has asked for them in English.
var (
	// A duplicate value may hold any words, so the index is looked for from the end.
	duplicateIndex = regexp.MustCompile(`(?s)^.*' for key '(.*)'$`)
	foreignKey     = regexp.MustCompile(`\(` + anyName + `\.` + anyName + `, CONSTRAINT ` + anyName + ` `)
	failedCheck    = regexp.MustCompile("^CONSTRAINT " + anyName + " failed for " + anyName + `\.` + anyName + `$`)
	betweenQuotes  = regexp.MustCompile(`(?s)'(.*)'`)
	missingValue   = regexp.MustCompile(`(?s)^Field '(.*)' doesn't`)
)

// violationOf reads what an error that refuses a row tells of it.
func violationOf(e ServerError) *sqlconn.Violation {
	v := &sqlconn.Violation{}
	if e.signalled() {
		v.Trace = mycatalogue.SignalTrace + e.Message
		return v
	}
	switch e.Number {
	case 1062, 1586: // a duplicate. MySQL puts the table's name before the index's, and MariaDB does not
		v.Mark = firstGroup(duplicateIndex, e.Message)
		if table, index, qualified := strings.Cut(v.Mark, "."); qualified {
			v.Table, v.Constraint = table, index
		} else {
			v.Constraint = v.Mark
		}
	case 1451, 1452: // a foreign key
		if match := foreignKey.FindStringSubmatch(e.Message); match != nil {
			v.Namespace, v.Table, v.Constraint = unquoteName(match[1]), unquoteName(match[2]), unquoteName(match[3])
		}
	case 3819: // MySQL's CHECK
		v.Constraint = firstGroup(betweenQuotes, e.Message)
	case 4025: // MariaDB's CHECK
		if match := failedCheck.FindStringSubmatch(e.Message); match != nil {
			v.Constraint, v.Namespace, v.Table = unquoteName(match[1]), unquoteName(match[2]), unquoteName(match[3])
		}
	case 1048, 1263: // NOT NULL
		v.Columns = []string{firstGroup(betweenQuotes, e.Message)}
	case 1364: // NOT NULL, in a column that the insert does not name
		v.Columns = []string{firstGroup(missingValue, e.Message)}
	}
	return v
}

var _ sqlstore.Investigator = (*table)(nil)

// stackTrace is the number of the notes in which MariaDB says where in a trigger an error arose.
const stackTrace = 4094

// Investigate finds out whether a trigger has met the violation. MariaDB's message for a duplicate names no
// table, so it would otherwise be blamed on an index of this one that has the same name. A trigger cannot write this table.
func (t *table) Investigate(c *sqlconn.Conn, action adapters.Action, v *sqlconn.Violation) {
	if !t.server.MariaDB || !t.Cascades.On(action) {
		return
	}
	_ = c.Query(sqlconn.Statement{SQL: "SHOW WARNINGS", Once: true}, func(row []driver.Value) error {
		if sqlconn.Int(row[1]) == stackTrace {
			v.Mark, v.Trace = "", v.Trace+" "+sqlconn.Text(row[2])+"\n"
		}
		return nil
	})
}

func firstGroup(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

func unquoteName(name string) string {
	if quote := name[:1]; quote == "`" || quote == `"` {
		return strings.ReplaceAll(name[1:len(name)-1], quote+quote, quote)
	}
	return name
}
