package pglend

import (
	"database/sql/driver"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgtext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
)

// The kinds of fact that the guard treats specially. It only compares the others.
const (
	settingFact   = "setting"
	customFact    = "custom"
	lockFact      = "lock"
	functionsFact = "functions"
)

// stateSQL lists what a session holds, but for custom settings, which the server does not list.
const stateSQL = `SELECT 'setting', name, setting FROM pg_catalog.pg_show_all_settings()
	WHERE source = 'session' AND NOT starts_with(name, 'transaction_')
UNION ALL SELECT 'user', session_user::text, current_setting('role')
UNION ALL SELECT 'lock', concat_ws(' ', classid, objid, objsubid), mode FROM pg_catalog.pg_lock_status()
	WHERE locktype = 'advisory' AND pid = pg_backend_pid()
UNION ALL SELECT 'statement', name, statement FROM pg_catalog.pg_prepared_statement() WHERE from_sql
UNION ALL SELECT 'cursor', name, '' FROM pg_catalog.pg_cursor() WHERE is_holdable
UNION ALL SELECT 'channel', name, '' FROM pg_catalog.pg_listening_channels() AS name
UNION ALL SELECT 'temporary', classid::text, objid::text FROM pg_catalog.pg_depend
	WHERE refclassid = 'pg_catalog.pg_namespace'::regclass AND refobjid = pg_my_temp_schema()`

// fact is one piece of a session's state.
type fact struct{ kind, name, value string }

func (f fact) isLocalSetting() bool {
	return f.kind == settingFact && slices.Contains(pgdialect.LocalSettings, strings.ToLower(f.name))
}

// comparing guards a session that others have set up, so that a reset would undo their work. It reads the
// session's state before the first request and after the last, and has the session closed if the two differ.
type comparing struct {
	conn *sqlconn.Conn
	// borrowed means that the session is an application's, which may keep custom settings
	// in it. Nobody may keep any in a pooler's session, so those that the guard cannot see are reset.
	borrowed bool

	before    map[fact]bool // nil until the first statement
	custom    []string      // the custom settings that before covers
	functions *functionSetters
	// incomplete means that a statement may have changed a custom setting that before does not cover.
	incomplete bool
	// readInTx means that before was read in the adapter's transaction, which hides the session's values of [pgdialect.LocalSettings].
	readInTx bool
	// namesLocal means that a statement or a function names one of [pgdialect.LocalSettings]. If none does, they are taken to be unchanged.
	namesLocal bool
}

func (g *comparing) note(req *sqllend.Request) error {
	set := settersIn(req.SQL, req.Args)
	if g.before == nil {
		if err := g.start(set.names); err != nil {
			return err
		}
		set.names = append(set.names, g.functions.names...)
	}
	g.incomplete = g.incomplete || set.computed || g.functions.computeNames(req.SQL)
	g.namesLocal = g.namesLocal || g.functions.namesLocal || set.namesLocal
	names := slices.DeleteFunc(set.names, func(name string) bool { return slices.Contains(g.custom, name) })
	if len(names) == 0 {
		return nil
	}
	facts, err := g.read(customSQL(names))
	if err != nil {
		g.incomplete = true
		return err
	}
	g.custom = append(g.custom, names...)
	maps.Copy(g.before, facts)
	return nil
}

// start reads the session's state, with the given custom settings, and finds out what the database's functions may set.
func (g *comparing) start(custom []string) error {
	facts, err := g.read(stateSQL + " UNION ALL " + customSQL(custom) + " UNION ALL " + functionsVersionSQL)
	if err != nil {
		return err
	}
	for f := range facts {
		if f.kind == functionsFact {
			delete(facts, f)
			if g.functions, err = settersOfFunctions(g.conn, f.value); err != nil {
				return err
			}
		}
	}
	g.before, g.custom, g.readInTx = facts, slices.Clone(custom), g.conn.InTransaction()
	return nil
}

// customSQL lists the named custom settings. An empty setting counts as missing, because SET LOCAL leaves an empty one behind.
func customSQL(names []string) string {
	return fmt.Sprintf("SELECT 'custom', name, current_setting(name) FROM unnest('{%s}'::text[]) AS name "+
		"WHERE current_setting(name, true) <> ''", strings.Join(names, ","))
}

func (g *comparing) read(sql string) (map[fact]bool, error) {
	facts := map[fact]bool{}
	return facts, g.conn.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		facts[fact{sqlconn.Text(row[0]), sqlconn.Text(row[1]), sqlconn.Text(row[2])}] = true
		return nil
	})
}

func (g *comparing) restore() bool {
	if g.before == nil { // no statement was sent
		return true
	}
	if g.incomplete {
		return false
	}
	after, err := g.read(stateSQL + " UNION ALL " + customSQL(g.custom))
	if err != nil || g.differs(after) {
		return false
	}
	return g.borrowed || g.conn.Run(resetOthersSQL(after)) == nil
}

// differs compares the session with before, allowing for the settings and locks that ended with the adapter's transaction.
func (g *comparing) differs(after map[fact]bool) bool {
	for f := range after {
		if hidden := g.readInTx && f.isLocalSetting() && !g.namesLocal; !g.before[f] && !hidden {
			return true
		}
	}
	for f := range g.before {
		if ended := g.readInTx && (f.isLocalSetting() || f.kind == lockFact); !after[f] && !ended {
			return true
		}
	}
	return false
}

// resetOthersSQL resets every setting that is not among the facts.
func resetOthersSQL(facts map[fact]bool) string {
	sql := []string{"RESET ALL"}
	for f := range facts {
		if f.kind == settingFact || f.kind == customFact {
			sql = append(sql, fmt.Sprintf("SELECT set_config(%s, %s, false)", pgtext.QuoteLiteral(f.name), pgtext.QuoteLiteral(f.value)))
		}
	}
	return strings.Join(sql, "; ")
}

func (g *comparing) abandon() {
	_ = g.conn.Run("SELECT " + unlockAll) // closing frees them too, but later
}
