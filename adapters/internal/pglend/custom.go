package pglend

import (
	"database/sql/driver"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// The server gives a custom setting, such as app.tenant, only to those who know its
// name. So the names are looked for in statements, and in the database's functions.

const (
	customName = `[\pL_][\pL\d_$]*(?:\.[\pL_][\pL\d_$]*)+`
	// maxSettingArgument is the length up to which an argument is searched for the name of a setting.
	maxSettingArgument = 256
)

var (
	isCustom = regexp.MustCompile(`^` + customName + `$`)
	// setCommand is matched against lower case without double quotes.
	setCommand = regexp.MustCompile(`\b(?:re)?set\s+(?:session\s+)?(?:(` + customName + `)|[\w.]*(?:%|'\s*\|\|))`)
	// setConfig matches a call, with its first argument if that is a plain literal or a parameter.
	setConfig = regexp.MustCompile(`\bset_config\s*\(\s*(?:(?:'+([^']*)'+|\$(\d+))(?:::\w+)?\s*,)?`)
	// localEnd is the last argument of a call whose effect ends with the transaction.
	localEnd = regexp.MustCompile(`,\s*true\s*\)$`)
)

// setters are the custom settings that some SQL may change for the session.
type setters struct {
	names []string
	// computed means that the SQL puts a setting's name together as it runs.
	computed bool
	// namesLocal means that the SQL or an argument names one of [pgdialect.LocalSettings].
	namesLocal bool
}

func settersIn(sql string, args []driver.NamedValue) (s setters) {
	sql = strings.ReplaceAll(strings.ToLower(sql), `"`, "")
	if strings.Contains(sql, "set") {
		s.addCommands(sql)
	}
	s.namesLocal = mentions(sql, pgdialect.LocalSettings)
	for _, arg := range args {
		if text, ok := arg.Value.(string); ok && len(text) <= maxSettingArgument {
			s.namesLocal = s.namesLocal || mentions(strings.ToLower(text), pgdialect.LocalSettings)
		}
	}
	if strings.Contains(sql, "set_config") {
		s.addCalls(sql, args)
	}
	return s
}

func (s *setters) addCommands(sql string) {
	for _, at := range setCommand.FindAllStringSubmatchIndex(sql, -1) {
		if at[2] >= 0 {
			s.add(sql[at[2]:at[3]])
		} else if strings.HasSuffix(sql[:at[0]], "'") { // the start of a string for EXECUTE, and no UPDATE's SET
			s.computed = true
		}
	}
}

func (s *setters) addCalls(sql string, args []driver.NamedValue) {
	for _, at := range setConfig.FindAllStringSubmatchIndex(sql, -1) {
		if localEnd.MatchString(callAt(sql[at[0]:])) {
			continue
		}
		name, known := "", at[2] >= 0
		if known {
			name = sql[at[2]:at[3]]
		} else if at[4] >= 0 {
			if n, _ := strconv.Atoi(sql[at[4]:at[5]]); 1 <= n && n <= len(args) {
				name, known = args[n-1].Value.(string)
			}
		}
		s.computed = s.computed || !known
		s.add(strings.ToLower(name))
	}
}

func (s *setters) add(name string) {
	if isCustom.MatchString(name) && !slices.Contains(s.names, name) {
		s.names = append(s.names, name)
	}
}

// callAt returns the call that sql starts with, or "" if it does not end.
func callAt(sql string) string {
	depth, quoted := 0, false
	for at, sign := range sql {
		switch {
		case sign == '\'':
			quoted = !quoted
		case quoted:
		case sign == '(':
			depth++
		case sign == ')':
			if depth--; depth == 0 {
				return sql[:at+1]
			}
		}
	}
	return ""
}

const (
	// ownFunctions selects the functions that did not come with the server.
	ownFunctions = " FROM pg_catalog.pg_proc WHERE oid >= 16384"
	// functionsVersionSQL returns a fact that changes whenever one of those functions does.
	functionsVersionSQL = "SELECT 'functions', '', concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), current_database(), " +
		"count(*), sum(hashoid(oid) # hashtext(xmin::text)))" + ownFunctions
	sourcesSQL = "SELECT proname::text, CASE WHEN prosrc = '' THEN pg_get_functiondef(oid) ELSE prosrc END" + ownFunctions + " AND prokind IN ('f', 'p')"

	maxKnownFunctions = 64
)

// functionSetters are the setters of a database's functions, any of which a statement may set off.
type functionSetters struct {
	setters
	// computing are the functions that put a name together, or call one that does.
	computing []string
}

// computeNames reports whether sql mentions a function that puts a setting's name together.
func (f *functionSetters) computeNames(sql string) bool {
	return len(f.computing) > 0 && mentions(strings.ToLower(sql), f.computing)
}

func mentions(sql string, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return strings.Contains(sql, name) })
}

// knownFunctions caches readFunctions, by the answer to functionsVersionSQL.
var knownFunctions = struct {
	sync.Mutex
	versions map[string]*functionSetters
}{versions: map[string]*functionSetters{}}

func settersOfFunctions(c *sqlconn.Conn, version string) (*functionSetters, error) {
	knownFunctions.Lock()
	f := knownFunctions.versions[version]
	knownFunctions.Unlock()
	if f != nil {
		return f, nil
	}
	f, err := readFunctions(c)
	if err != nil {
		return nil, err
	}
	knownFunctions.Lock()
	defer knownFunctions.Unlock()
	if len(knownFunctions.versions) == maxKnownFunctions {
		clear(knownFunctions.versions)
	}
	knownFunctions.versions[version] = f
	return f, nil
}

func readFunctions(c *sqlconn.Conn) (*functionSetters, error) {
	f, sources := &functionSetters{}, map[string]string{}
	err := c.Query(sqlconn.Statement{SQL: sourcesSQL, Once: true}, func(row []driver.Value) error {
		sources[strings.ToLower(sqlconn.Text(row[0]))] += strings.ToLower(sqlconn.Text(row[1])) + "\n"
		return nil
	})
	for name, source := range sources {
		set := settersIn(source, nil)
		for _, setting := range set.names {
			f.add(setting)
		}
		f.namesLocal = f.namesLocal || set.namesLocal
		if set.computed {
			f.computing = append(f.computing, name)
			delete(sources, name)
		}
	}
	for i := 0; i < len(f.computing); i++ { // the list grows as callers are found
		for name, source := range sources {
			if strings.Contains(source, f.computing[i]) {
				f.computing = append(f.computing, name)
				delete(sources, name)
			}
		}
	}
	return f, err
}
