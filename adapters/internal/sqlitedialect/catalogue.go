package sqlitedialect

import (
	"database/sql/driver"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// What the catalogue does not list shows in the statement that created the table.
var (
	collates      = regexp.MustCompile(`(?i)\bCOLLATE\b`)
	resolves      = regexp.MustCompile(`(?i)\bON\s+CONFLICT\b`)
	withoutRowID  = regexp.MustCompile(`(?i)\bWITHOUT\s+ROWID\b`)
	autoincrement = regexp.MustCompile(`(?i)\bAUTOINCREMENT\b`)
)

// Describe implements [sqlstore.Dialect].
func (d Dialect) Describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error) {
	var names []string
	err := c.Query(c.Statement("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"), func(row []driver.Value) error {
		names = append(names, sqlconn.Text(row[0]))
		return nil
	})
	if err != nil {
		return nil, err
	}
	found, err := sqltable.Resolve(d.Locate(collection).Name, names)
	if err != nil {
		return nil, fmt.Errorf("%w: table %w", contracts.ErrSchema, err)
	}
	if found < 0 {
		return nil, nil
	}
	t := table{Stored: &sqltable.Stored{Name: names[found], Quoted: quote(names[found])}, conn: c}
	for _, step := range []func() error{t.readEncoding, t.readDefinition, t.readFollowers, t.readForeignKeys, t.readColumns, t.readIndexes} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	if slices.Contains(names, "sqlite_sequence") && autoincrement.MatchString(t.definition) {
		for i := range t.Columns {
			t.Columns[i].Keys.Highest = "(SELECT seq FROM sqlite_sequence WHERE name = " + quoteText(t.Name) + ")"
		}
	}
	return t.Stored, nil
}

// table is a description in the making.
type table struct {
	*sqltable.Stored
	conn       *sqlconn.Conn
	definition string
	key        []string // the columns of the primary key
	utf16      bool     // the file stores its text so
}

func (t *table) query(sql string, each func(row []driver.Value)) error {
	return t.conn.Query(t.conn.Statement(sql, t.Name), func(row []driver.Value) error {
		each(row)
		return nil
	})
}

func (t *table) readDefinition() error {
	triggers := false
	err := t.query("SELECT type, sql, name FROM sqlite_master WHERE tbl_name = ?1 COLLATE NOCASE AND type <> 'index'", func(row []driver.Value) {
		if sqlconn.Text(row[0]) == "trigger" {
			triggers, t.Triggers = true, append(t.Triggers, parseTrigger(sqlconn.Text(row[2]), sqlconn.Text(row[1])))
		} else {
			t.definition, t.View = sqlconn.Text(row[1]), sqlconn.Text(row[0]) == "view"
		}
	})
	if err != nil {
		return err
	}
	// A trigger may RAISE(IGNORE), or RAISE(FAIL) after the row was changed.
	all := sqltable.Actions{Insert: triggers, Update: triggers, Delete: triggers}
	t.Effects = sqltable.Effects{Intercepts: all, Cascades: all, Rewrites: all, FailsPartway: triggers}
	hasConflictRule := resolves.MatchString(t.definition)
	t.NewStatements = func(fitted *sqltable.Table) sqltable.Statements {
		return newStatements(fitted, triggers, hasConflictRule)
	}
	return nil
}

// readFollowers looks for foreign keys that carry a write on to other tables, and so perhaps to their triggers.
func (t *table) readFollowers() error {
	const sql = `SELECT f.on_delete NOT IN ('NO ACTION', 'RESTRICT'), f.on_update NOT IN ('NO ACTION', 'RESTRICT'),
			EXISTS (SELECT 1 FROM sqlite_master WHERE type = 'trigger'), ` + referredColumn + `
		FROM sqlite_master AS m, pragma_foreign_key_list(m.name) AS f
		WHERE m.type = 'table' AND instr(upper(m.sql), 'REFERENCES') AND f."table" = ?1 COLLATE NOCASE`
	return t.query(sql, func(row []driver.Value) {
		onDelete, onUpdate, triggers := sqlconn.Bool(row[0]), sqlconn.Bool(row[1]), sqlconn.Bool(row[2])
		t.Cascades.Delete = t.Cascades.Delete || onDelete
		t.FailsPartway = t.FailsPartway || (onDelete || onUpdate) && triggers
		if onUpdate {
			t.CascadingColumns = append(t.CascadingColumns, sqlconn.Text(row[3]))
		}
	})
}

// referredColumn is the column that a row f of a foreign key list refers to, as its table spells it.
const referredColumn = `(SELECT name FROM pragma_table_xinfo(f."table") WHERE name = f."to" COLLATE NOCASE OR f."to" IS NULL AND pk = f.seq + 1)`

func (t *table) readForeignKeys() error {
	const sql = `SELECT f.seq, m.name, f."from", ` + referredColumn + `
		FROM pragma_foreign_key_list(?1) AS f JOIN sqlite_master AS m ON m.type = 'table' AND m.name = f."table" COLLATE NOCASE
		ORDER BY f.id, f.seq`
	return t.query(sql, func(row []driver.Value) {
		if sqlconn.Int(row[0]) == 0 {
			t.ForeignKeys = append(t.ForeignKeys, sqltable.ForeignKey{Table: quote(sqlconn.Text(row[1]))})
		}
		key := &t.ForeignKeys[len(t.ForeignKeys)-1]
		key.Columns = append(key.Columns, sqltable.Reference{From: sqlconn.Text(row[2]), To: sqlconn.Text(row[3])})
	})
}

var literal = regexp.MustCompile(`(?i)^('([^']|'')*'|"[^"]*"|[-+\d.]+|true|false)$`)

// defaultSort classifies the text of a column's default.
func defaultSort(text string) sqltable.Default {
	switch {
	case strings.EqualFold(text, "NULL"), text == "'0001-01-01 00:00:00'":
		return sqltable.NoDefault
	case literal.MatchString(text):
		return sqltable.ConstantDefault
	}
	return sqltable.ComputedDefault
}

var (
	bareName     = regexp.MustCompile(`^[\pL_][\pL\pN_$]*$`)
	valueKeyword = regexp.MustCompile(`(?i)^(null|true|false|current_(date|time|timestamp))$`)
)

// defaultSQL returns the text of a column's default as an expression. In a default, a name stands for its own text.
func defaultSQL(text string) string {
	switch {
	case strings.HasPrefix(text, `"`):
		return quoteText(strings.ReplaceAll(text[1:len(text)-1], `""`, `"`))
	case bareName.MatchString(text) && !valueKeyword.MatchString(text):
		return quoteText(text)
	}
	return "(" + text + "\n)" // it may end with a comment
}

func (t *table) readColumns() error {
	var columns []*column
	err := t.query(`SELECT name, type, "notnull", pk, hidden, "notnull" AND dflt_value IS NULL AND NOT hidden AND NOT pk,
		coalesce(dflt_value, 'NULL') FROM pragma_table_xinfo(?1)`, func(row []driver.Value) {
		name, declared := sqlconn.Text(row[0]), sqlconn.Text(row[1])
		c := &column{ref: quote(name), declared: strings.ToUpper(declared), collated: t.View || collates.MatchString(t.definition)}
		c.affinity = affinityOf(c.declared)
		c.canonicalTimes = strings.Contains(t.definition, timeCheck(c.ref))
		if c.key = sqlconn.Bool(row[3]); c.key {
			t.key = append(t.key, name)
		}
		columns = append(columns, c)
		t.Columns = append(t.Columns, sqltable.StoredColumn{
			Name: name, Type: declared, NotNull: sqlconn.Bool(row[2]), Computed: sqlconn.Bool(row[4]),
			Required: sqlconn.Bool(row[5]), Default: defaultSort(sqlconn.Text(row[6])), DefaultSQL: defaultSQL(sqlconn.Text(row[6])),
		})
	})
	if err != nil {
		return err
	}
	for i, c := range columns {
		if c.key && len(t.key) == 1 && c.declared == "INTEGER" && !withoutRowID.MatchString(t.definition) {
			t.Columns[i].Default = sqltable.SerialDefault
		}
		if err := t.inspect(c, &t.Columns[i]); err != nil {
			return err
		}
		t.Columns[i].Searcher = searcher{c}
		t.Columns[i].Adapt = func(field adapters.Column) (sqltable.Codec, bool) {
			codec, fits := c.adapt(field)
			if c.misspelt {
				t.Columns[i].Type += " in mixed or unknown spellings (" + c.showSamples() + ")"
			}
			return codec, fits
		}
	}
	return nil
}
