package mycatalogue

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/mytext"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

const columnsSQL = `
SELECT COLUMN_NAME, DATA_TYPE, COLUMN_TYPE, CHARACTER_SET_NAME, COLLATION_NAME, CHARACTER_MAXIMUM_LENGTH, CHARACTER_OCTET_LENGTH,
	NUMERIC_PRECISION, NUMERIC_SCALE, DATETIME_PRECISION, IS_NULLABLE, COLUMN_DEFAULT, LOWER(EXTRA), GENERATION_EXPRESSION, PRIVILEGES,
	ORDINAL_POSITION, COLUMN_COMMENT
FROM information_schema.COLUMNS WHERE `

// columnRow is a row of columnsSQL.
type columnRow struct {
	*mycolumn.Column
	// fallback is the column's default as an SQL expression, or "" if it has none. A literal may have lost characters in the catalogue.
	fallback string
	// extra holds attributes such as auto_increment, in lower case.
	extra      string
	generation string
	privileges []string
}

func (r *reader) readColumns() error {
	rows, err := query(r.conn, columnsSQL+r.about("TABLE_SCHEMA", "TABLE_NAME"))
	if err == nil && len(rows) == 0 {
		err = fmt.Errorf("%w: the server shows no column of %s: it is being changed, or is a view of something that is gone", sqlconn.ErrChanged, r.Quoted)
	}
	slices.SortFunc(rows, func(a, b row) int { return int(a.number(15) - b.number(15)) })
	r.Defaults = map[string]string{}
	for _, found := range rows {
		column := r.parseColumn(found)
		if isDigest(column.Name) {
			r.digests[column.Name] = quotedNames(column.generation + column.fallback)
			continue
		}
		if err := r.readRepertoire(column.Column); err != nil {
			return err
		}
		r.columns, r.Columns = append(r.columns, column), append(r.Columns, column.stored(r.Quoted))
		r.Defaults[column.Name] = column.storedDefault()
		if column.isSerial() {
			r.AutoIncrement = column.Name
		}
		if strings.Contains(column.extra, "on update") {
			r.OnUpdate = append(r.OnUpdate, column.Name)
		}
		if !slices.Contains(column.privileges, "select") {
			r.Unreadable = append(r.Unreadable, column.Name)
		}
	}
	return err
}

func (r *reader) parseColumn(found row) columnRow {
	column := columnRow{
		Column: &mycolumn.Column{
			Name: found.text(0), DataType: found.text(1), ColumnType: found.text(2), Charset: found.text(3), Collation: found.text(4),
			Length: found.number(5), OctetLength: found.number(6),
			Precision: int(found.number(7)), Scale: int(found.number(8)), TimePrecision: int(found.number(9)), Server: r.server,
			Table: r.Quoted, Comment: found.text(16), NotNull: found.text(10) == "NO",
		},
		extra: found.text(12), generation: r.expression(found.text(13)), privileges: strings.Split(found.text(14), ","),
	}
	// MariaDB prints any default as SQL. MySQL prints a constant's bare value, and marks all others.
	switch text := found.text(11); {
	case found[11] == nil:
	case r.server.MariaDB, strings.Contains(column.extra, "default_generated"):
		if text != "NULL" {
			column.fallback = r.expression(text)
		}
	default:
		column.fallback = "'" + strings.NewReplacer(`\`, `\\`, "'", "''").Replace(text) + "'"
	}
	column.ZeroDate = strings.HasPrefix(column.fallback, "'0000-00-00")
	return column
}

// expression returns an expression of the catalogue as SQL. MySQL has escaped it once more.
func (r *reader) expression(text string) string {
	if r.server.MariaDB {
		return text
	}
	return strings.NewReplacer(`\\`, `\`, `\'`, "'").Replace(text)
}

func (c columnRow) isSerial() bool { return strings.Contains(c.extra, "auto_increment") }

func (c columnRow) stored(table string) sqltable.StoredColumn {
	computed, sort := c.generation != "", c.defaultSort()
	return sqltable.StoredColumn{
		Name: c.Name, Type: c.ColumnType, NotNull: c.NotNull, Computed: computed, Default: sort, DefaultSQL: c.defaultSQL(table),
		Required: c.NotNull && c.fallback == "" && !computed && !c.isSerial() && c.DataType != "enum", // an enum falls back on its first label
		Adapt:    c.Adapt, Searcher: c.Column, Remedy: c.Remedy(),
		Keys: sqltable.KeySource{Default: sort == sqltable.SerialDefault || sort == sqltable.ComputedDefault},
	}
}

// The servers print a default in these forms.
var (
	literalDefault  = regexp.MustCompile(`(?s)^((_\w+ ?)?([bxX]?'([^'\\]|''|\\.)*'|0x[[:xdigit:]]*)|-?[\d.]+(e-?\d+)?)$`)
	zeroTimeDefault = regexp.MustCompile(`^'0001-01-01( 00:00:00[.0]*)?'$`)
	// unforeseeable matches a default that names a column or a sequence, is random, or has characters that may be misprinted.
	unforeseeable = regexp.MustCompile("(?i)[`?]|[^ -~]|rand|uid")
)

func (c columnRow) defaultSort() sqltable.Default {
	switch {
	case c.isSerial(), strings.HasPrefix(c.fallback, "nextval("):
		return sqltable.SerialDefault
	case c.fallback == "", strings.HasPrefix(c.DataType, "date") && zeroTimeDefault.MatchString(c.fallback):
		return sqltable.NoDefault
	case literalDefault.MatchString(c.fallback):
		return sqltable.ConstantDefault
	}
	return sqltable.ComputedDefault
}

// defaultSQL asks the table for a constant, which the catalogue may have misprinted. The answer is NULL
// if the table is empty, and nothing can then collide with it. MySQL answers only for a constant outside parentheses.
func (c columnRow) defaultSQL(table string) string {
	switch {
	case c.defaultSort() == sqltable.ConstantDefault && !strings.Contains(c.extra, "default_generated"):
		return "(SELECT DEFAULT(" + mytext.Quote(c.Name) + ") FROM " + table + " LIMIT 1)"
	case c.fallback == "" || unforeseeable.MatchString(c.fallback):
		return ""
	}
	return c.storedDefault()
}

// storedDefault returns the default's expression, rounded as the column would round it.
func (c columnRow) storedDefault() string {
	switch {
	case c.fallback == "":
	case c.DataType == "date", c.DataType == "datetime", c.DataType == "timestamp", c.DataType == "time":
		return "CAST(" + c.fallback + " AS " + strings.Replace(c.ColumnType, "timestamp", "datetime", 1) + ")"
	case c.DataType == "decimal":
		return fmt.Sprintf("CAST(%s AS DECIMAL(%d, %d))", c.fallback, c.Precision, c.Scale)
	}
	return c.fallback
}

// column returns the column of a name in any letter case, or nil if the user cannot see it.
func (r *reader) column(name string) *columnRow {
	at := slices.IndexFunc(r.columns, func(c columnRow) bool { return c.Name == name })
	if at < 0 {
		at = slices.IndexFunc(r.columns, func(c columnRow) bool { return strings.EqualFold(c.Name, name) })
	}
	if at < 0 {
		return nil
	}
	return &r.columns[at]
}
