package mycatalogue

import (
	"regexp"
	"slices"
	"strings"
)

// readPrivileges finds out whether the user can lock rows, and whether it sees all the triggers.
func (r *reader) readPrivileges() error {
	if r.View { // many views take no lock, so none is tried
		r.Unlockable = true
		return nil
	}
	if strings.HasPrefix(r.Role, "skip-grants user@") { // the server checks no privilege, and refuses to show any
		return r.readTriggers(true)
	}
	if shown, err := r.showsTriggersToWriters(); err != nil {
		return err
	} else if shown {
		return r.readTriggers(true)
	}
	rows, err := query(r.conn, "SHOW GRANTS") // information_schema leaves out what comes with a role
	var all grants
	for _, found := range rows {
		if g, ok := parseGrant(found.text(0)); ok && g.covers(r.Database, r.Name) {
			all = append(all, g)
		}
	}
	if err != nil {
		return err
	}
	updates := slices.ContainsFunc(r.columns, func(c columnRow) bool { return slices.Contains(c.privileges, "update") })
	r.Unlockable = !r.server.MariaDB && !updates && !all.mayGive("DELETE") && !all.mayGive("LOCK TABLES")
	return r.readTriggers(all.surelyGive("TRIGGER"))
}

// showsTriggersToWriters reports whether the server lists a table's triggers to all who may write it. Newer
// releases of MariaDB do, and show the body only with the TRIGGER privilege, so they allow NULL for it.
func (r *reader) showsTriggersToWriters() (bool, error) {
	if !r.server.MariaDB {
		return false, nil
	}
	rows, err := query(r.conn, "SHOW COLUMNS FROM information_schema.TRIGGERS LIKE 'ACTION_STATEMENT'")
	return len(rows) == 1 && rows[0].text(2) == "YES", err
}

// grant is a line of SHOW GRANTS.
type grant struct {
	revoked    bool
	privileges []string
	// database is a pattern as in LIKE unless there is a table. Each is empty if the grant is for all.
	database, table string
}

const nameOrAll = "(\\*|`(?:[^`]|``)+`)"

var (
	grantLine  = regexp.MustCompile(`^(GRANT|REVOKE) ((?:[^` + "`]|`[^`]*`" + `)+?) ON ` + nameOrAll + `\.` + nameOrAll + ` (?:TO|FROM) `)
	columnList = regexp.MustCompile("\\((`[^`]*`|[^`)])*\\)")
)

func parseGrant(line string) (g grant, ok bool) {
	match := grantLine.FindStringSubmatch(line)
	if match == nil {
		return g, false
	}
	return grant{
		revoked: match[1] == "REVOKE", privileges: strings.Split(columnList.ReplaceAllString(match[2], "()"), ", "),
		database: strings.Join(quotedNames(match[3]), ""), table: strings.Join(quotedNames(match[4]), ""),
	}, true
}

func (g grant) covers(database, table string) bool {
	switch {
	case g.table != "":
		return g.database == database && g.table == table
	case g.database == "", g.database == database:
		return true
	}
	pattern := strings.NewReplacer(`\\_`, "_", `\\%`, "%", "_", ".", "%", ".*").Replace(regexp.QuoteMeta(g.database))
	matches, _ := regexp.MatchString("(?s)^"+pattern+"$", database)
	return matches
}

func (g grant) has(privilege string) bool {
	return slices.Contains(g.privileges, privilege) || slices.Contains(g.privileges, "ALL PRIVILEGES")
}

// grants are those that cover one table.
type grants []grant

func (all grants) mayGive(privilege string) bool {
	return slices.ContainsFunc(all, func(g grant) bool { return !g.revoked && g.has(privilege) })
}

// surelyGive allows for the server's use of only one among the grants whose patterns match a database.
func (all grants) surelyGive(privilege string) bool {
	onDatabase := func(g grant) bool { return !g.revoked && g.database != "" && g.table == "" }
	revoked := slices.ContainsFunc(all, func(g grant) bool { return g.revoked && g.has(privilege) })
	doubtful := slices.ContainsFunc(all, func(g grant) bool { return onDatabase(g) && !g.has(privilege) })
	return slices.ContainsFunc(all, func(g grant) bool {
		return !g.revoked && g.has(privilege) && (g.table != "" || onDatabase(g) && !doubtful || g.database == "" && !revoked)
	})
}
