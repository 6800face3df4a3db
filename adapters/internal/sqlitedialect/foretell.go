package sqlitedialect

import (
	"database/sql/driver"
	"fmt"
	"regexp"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// A column without values has no samples, yet repokit has to spell as its default does, and as the column that it refers to.

// asStored has, for each affinity, the expression for what a column makes of the value v.
var asStored = map[affinity]string{
	numeric:  "iif(CAST(v AS NUMERIC) = v, CAST(v || '' AS NUMERIC), v)",
	integer:  "iif(CAST(v AS NUMERIC) = v, CAST(v || '' AS NUMERIC), v)",
	floating: "iif(CAST(v AS REAL) = v, CAST(v AS REAL), v)",
	text:     "iif(typeof(v) = 'blob', v, CAST(v AS TEXT))",
	none:     "+v",
}

// maxReferences bounds a chain of foreign keys, which may be a cycle.
const maxReferences = 4

// foretell finds a value such as a column without values will hold: one of the column that it refers to, or else its default.
func (t *table) foretell(c *column) error {
	const sql = `SELECT dflt_value, f."table", ` + referredColumn + `
		FROM pragma_table_xinfo(?1) LEFT JOIN pragma_foreign_key_list(?1) AS f ON f."from" = name COLLATE NOCASE WHERE name = ?2`
	table, name, expression := t.Name, c.name, ""
	for range maxReferences {
		err := t.conn.Query(t.conn.Statement(sql, table, name), func(row []driver.Value) error {
			expression, table, name = sqlconn.Text(row[0]), sqlconn.Text(row[1]), sqlconn.Text(row[2])
			return nil
		})
		if err != nil {
			return err
		}
		if name == "" {
			break
		}
		if c.foretold = t.try(fmt.Sprintf(sampleQuery, quote(name), quote(table))); c.foretold != nil {
			return nil
		}
	}
	if expression != "" {
		c.foretold = t.try(fmt.Sprintf("WITH once(v) AS MATERIALIZED (SELECT (%s\n)) SELECT %s FROM once", expression, asStored[c.affinity]))
		c.computesDefault = defaultSort(expression) == sqltable.ComputedDefault
	}
	return nil
}

// try returns a value that a query gives, or nil. The query may call a function that only the table's own application has.
func (t *table) try(sql string) (value driver.Value) {
	_ = t.conn.Query(sqlconn.Statement{SQL: sql, Once: true}, func(row []driver.Value) error {
		value = owned(row[0])
		return nil
	})
	return value
}

var lastOfFraction = regexp.MustCompile(`(\.\d*)\d`)

// asForetold returns the column with its foretold value for a sample, or nil if that says nothing about a field's spelling.
func (c *column) asForetold(field adapters.Column) *column {
	sample := c.foretold
	switch {
	case sample == nil:
		return nil
	case field.Kind == adapters.KindTime && c.computesDefault: // a constant such as 0 only marks a missing time
		if spelled, ok := sample.(string); ok { // SQLite prints a fraction's last zeros, which one time may not show
			sample = lastOfFraction.ReplaceAllString(spelled, "${1}0")
		}
	case field.Kind != adapters.KindUUID && field.Kind != adapters.KindBool:
		return nil
	}
	filled := *c
	filled.samples, filled.foretold = []driver.Value{sample}, nil
	return &filled
}
