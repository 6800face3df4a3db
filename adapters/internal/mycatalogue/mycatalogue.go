// Package mycatalogue describes a table from the information_schema of MySQL and MariaDB. It has no state. Its invariants:
//
//   - No query opens a table of the application's for reading, so none queues behind DDL that waits for a transaction.
//   - Each query names its database, since MariaDB would otherwise open every table of the server.
//   - The server hides triggers and foreign keys from a user with few privileges. What may be hidden is taken to exist.
package mycatalogue

import (
	"database/sql/driver"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// Features are the facts about a table that only MySQL's statements depend on.
type Features struct {
	// Database is the one that holds the table.
	Database string
	// AutoIncrement is the column that the server numbers, or "".
	AutoIncrement string
	// OnUpdate holds the columns that have ON UPDATE CURRENT_TIMESTAMP.
	OnUpdate []string
	// Defaults holds the expression of each column's default, if it has one.
	Defaults map[string]string

	// unsearchable holds the indexes that keep values unique, but that no query can use.
	unsearchable []string
}

// KeyIndex returns the name of the index that finds a table's rows by key, or "" if there is none.
func (f Features) KeyIndex(t *sqltable.Table) string {
	for _, index := range t.UniqueOver(t.KeyIndex().Columns) {
		if !slices.Contains(index.Columns, "") && !slices.Contains(f.unsearchable, index.Name) {
			return index.Name
		}
	}
	return ""
}

// reader fills in the description of one table.
type reader struct {
	*sqltable.Stored
	Features
	conn   *sqlconn.Conn
	server mytext.Server
	// columns are in the order of Stored.Columns.
	columns []columnRow
	// digests holds, for each hidden column with a hash, the columns that go into it.
	digests map[string][]string
}

// Describe returns the table that a name means, or nil if there is none. An empty database stands for the session's.
func Describe(c *sqlconn.Conn, server mytext.Server, database, name string) (*sqltable.Stored, Features, error) {
	r := &reader{conn: c, server: server, digests: map[string][]string{}}
	session, err := readSession(c)
	if err != nil {
		return nil, Features{}, err
	}
	if r.Database, err = session.resolve(c, database, name); r.Database == "" {
		return nil, Features{}, err
	}
	if err := r.findTable(name); err != nil || r.Stored == nil {
		return nil, Features{}, err
	}
	r.Access = session.access(database == "")
	for _, read := range []func() error{r.readColumns, r.readIndexes, r.readForeignKeys, r.readPrivileges} {
		if err := read(); err != nil {
			return nil, Features{}, err
		}
	}
	return r.Stored, r.Features, nil
}

// findTable starts the description, or leaves it nil. It lists the database's tables only if none has the exact name.
func (r *reader) findTable(name string) error {
	found, err := r.readTable(name)
	if found == nil && err == nil {
		name, err = resolve(r.conn, "table", name, "SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = "+mytext.Text(r.Database))
		if name != "" {
			found, err = r.readTable(name)
		}
	}
	if found == nil {
		return err
	}
	name, kind, engine, options := found.text(0), found.text(1), found.text(2), found.text(3)
	r.Stored = &sqltable.Stored{Name: name, Quoted: mytext.Qualify(r.Database, name), View: kind != "BASE TABLE" && kind != "SYSTEM VERSIONED"}
	r.NoJoinedLookup = true
	if full := r.Database + "." + name; strings.Count(full, ".") == 1 { // a collection's name has no way to quote a dot
		r.FullName = full
	}
	if !r.View && engine != "InnoDB" {
		r.Unwritable = &sqltable.Difference{
			Problem: fmt.Sprintf("table %q has the engine %s, and only InnoDB has the transactions and row locks that writes need; ReadOnly does without", name, engine),
			SQL:     []string{"ALTER TABLE " + r.Quoted + " ENGINE=InnoDB"},
			Mode:    adapters.SchemaVerify,
		}
	}
	if strings.Contains(options, "partitioned") {
		return r.readPartitions()
	}
	return nil
}

func (r *reader) readTable(name string) (row, error) {
	rows, err := query(r.conn, "SELECT TABLE_NAME, TABLE_TYPE, ENGINE, CREATE_OPTIONS FROM information_schema.TABLES WHERE TABLE_SCHEMA = "+
		mytext.Text(r.Database)+" AND TABLE_NAME = "+mytext.Text(name))
	if len(rows) == 0 {
		return nil, err
	}
	return rows[0], err
}

// about returns the test that a row of the catalogue is about the table, given the columns that hold its two names.
func (r *reader) about(database, table string) string {
	return database + " = " + mytext.Text(r.Database) + " AND " + table + " = " + mytext.Text(r.Name)
}

// resolve returns the name that is meant among those that a query lists, or "".
func resolve(c *sqlconn.Conn, what, name, sql string) (string, error) {
	rows, err := query(c, sql)
	if err != nil {
		return "", err
	}
	names := make([]string, len(rows))
	for i, found := range rows {
		names[i] = found.text(0)
	}
	switch at, err := sqltable.Resolve(name, names); {
	case err != nil:
		return "", fmt.Errorf("%w: %s %w", contracts.ErrSchema, what, err)
	case at >= 0:
		return names[at], nil
	}
	return "", nil
}

// row is a row of the catalogue. Each value is a string or nil, whichever type the server has given it.
type row []driver.Value

func (r row) text(i int) string { return sqlconn.Text(r[i]) }

// number is zero for NULL.
func (r row) number(i int) int64 {
	n, _ := strconv.ParseInt(r.text(i), 10, 64)
	return n
}

func query(c *sqlconn.Conn, sql string) (rows []row, err error) {
	err = c.Query(sqlconn.Statement{SQL: sql, Once: true}, func(values []driver.Value) error {
		kept := make(row, len(values))
		for i, v := range values {
			if bytes, ok := v.([]byte); ok {
				kept[i] = string(bytes)
			} else if v != nil {
				kept[i] = fmt.Sprint(v)
			}
		}
		rows = append(rows, kept)
		return nil
	})
	return rows, err
}

// quotedNames returns the names between backticks in SQL that the server has printed.
func quotedNames(sql string) (names []string) {
	end := -1
	for at, token := range mytext.Syntax.Tokens(sql) {
		if token[0] != '`' || len(token) < 2 {
			continue
		}
		if name := token[1 : len(token)-1]; at == end { // a backtick inside a name is doubled
			names[len(names)-1] += "`" + name
		} else {
			names = append(names, name)
		}
		end = at + len(token)
	}
	return names
}
