package pgdialect

import (
	"database/sql"
	"database/sql/driver"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// LocalSettings names the settings that the adapter sets for each transaction in a session that is not its own.
var LocalSettings = func() []string {
	names := []string{"lock_timeout"}
	for _, setting := range ValueSettings {
		names = append(names, strings.ToLower(strings.Fields(setting)[0]))
	}
	return names
}()

// enterSQL reads the kind of the transaction and LocalSettings, and only then puts ValueSettings in force.
var enterSQL = "SELECT *, " + renewValueSettings + " FROM (SELECT current_setting('transaction_isolation'), " +
	"current_setting('transaction_read_only') = 'on', current_setting('" + strings.Join(LocalSettings, "'), current_setting('") + "') OFFSET 0) AS found"

// Enter implements [sqlconn.JoinedDriver]. A setting that is made for the transaction outlasts the release
// of a savepoint, so restore sets each to what it was. At the transaction's end all are the session's again.
func Enter(c *sqlconn.Conn) (kind adapters.BeginRequest, restore []sqlconn.Step, err error) {
	var calls []string
	err = c.Query(sqlconn.Statement{SQL: enterSQL, Once: true}, func(row []driver.Value) error {
		kind = adapters.BeginRequest{Isolation: isolationNamed(sqlconn.Text(row[0])), ReadOnly: sqlconn.Bool(row[1])}
		for i, name := range LocalSettings {
			calls = append(calls, "set_config('"+name+"', "+pgtext.QuoteLiteral(sqlconn.Text(row[2+i]))+", true)")
		}
		return nil
	})
	return kind, []sqlconn.Step{sqlconn.Command("SELECT " + strings.Join(calls, ", "))}, err
}

func isolationNamed(name string) sql.IsolationLevel {
	switch name {
	case "serializable":
		return sql.LevelSerializable
	case "repeatable read":
		return sql.LevelRepeatableRead
	}
	return sql.LevelReadCommitted
}
