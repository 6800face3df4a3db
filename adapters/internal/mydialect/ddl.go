package mydialect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mycatalogue"
	"github.com/repokit/repokit/adapters/internal/myformat"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

var _ interface {
	sqltable.Definer
	sqltable.Retyper
	sqltable.NameChecker
	sqlstore.SchemaLocker
	sqlstore.Merger
} = (*Dialect)(nil)

// CheckNames implements [sqltable.NameChecker].
func (*Dialect) CheckNames(schema *adapters.Schema) error {
	database, table := sqltable.SplitName(schema.Collection)
	names := []string{database, table}
	for _, column := range schema.Columns {
		names = append(names, column.Name)
	}
	for _, name := range names {
		var problem string
		switch {
		case strings.ContainsFunc(name, func(r rune) bool { return r > 0xFFFF }):
			problem = "has a character beyond U+FFFF"
		case strings.TrimRight(name, " \t\n\v\f\r") != name:
			problem = "ends with white space"
		case strings.HasPrefix(name, "#mysql50#"), strings.HasPrefix(name, mycatalogue.DigestPrefix):
			problem = "starts with a reserved prefix"
		default:
			continue
		}
		return fmt.Errorf("%w: the name %q %s, which MySQL cannot take", contracts.ErrInvalid, name, problem)
	}
	return nil
}

// Locate implements [sqltable.Definer].
func (*Dialect) Locate(collection string) sqltable.Location {
	database, name := sqltable.SplitName(collection)
	if database == "" {
		return sqltable.Location{Name: name, Quoted: mytext.Quote(name)}
	}
	return sqltable.Location{Name: name, Quoted: mytext.Qualify(database, name), Setup: []string{createDatabase(database)}}
}

func createDatabase(name string) string {
	return "CREATE DATABASE IF NOT EXISTS " + mytext.Quote(name) + " CHARACTER SET utf8mb4"
}

// WithSchemaLock implements [sqlstore.SchemaLocker]. Each change is one statement, for which the server
// locks the table. Unlike a named lock, that also holds across the nodes of a cluster.
func (*Dialect) WithSchemaLock(c *sqlconn.Conn, collection string, change func() error) error {
	if database, _ := sqltable.SplitName(collection); database != "" {
		found, err := mycatalogue.FindDatabase(c, database)
		if err == nil && found == "" {
			err = c.Run(createDatabase(database))
		}
		if err != nil {
			return err
		}
	}
	return change()
}

func (d *Dialect) format(t sqltable.Definition) myformat.Table {
	return myformat.Table{Definition: t, Server: d.Server()}
}

// CreateTable implements [sqltable.Definer].
func (d *Dialect) CreateTable(t sqltable.Definition) []string { return []string{d.format(t).Create()} }

// AddColumn implements [sqltable.Definer].
func (d *Dialect) AddColumn(t sqltable.Definition, i int) string {
	return "ALTER TABLE " + t.Quoted + " ADD COLUMN " + d.format(t).Column(i, true)
}

// CreateIndex implements [sqltable.Definer].
func (d *Dialect) CreateIndex(t sqltable.Definition, index adapters.Index) []string {
	return []string{"ALTER TABLE " + t.Quoted + " ADD " + strings.Join(d.format(t).Index(index), ", ADD ")}
}

// Merge implements [sqlstore.Merger].
func (*Dialect) Merge(statements []string) string {
	merged := statements[0]
	for _, sql := range statements[1:] {
		for at, token := range mytext.Syntax.Tokens(sql) {
			if token == "ADD" {
				merged += ", " + sql[at:]
				break
			}
		}
	}
	return merged
}

// Retype implements [sqltable.Retyper].
func (d *Dialect) Retype(t sqltable.Definition, c *sqltable.Column) string {
	i := slices.IndexFunc(t.Columns, func(other sqltable.Column) bool { return other.Stored == c.Stored })
	return "ALTER TABLE " + t.Quoted + " MODIFY COLUMN " + d.format(t).Column(i, false)
}
