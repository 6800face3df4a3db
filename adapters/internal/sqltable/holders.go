package sqltable

import (
	"database/sql/driver"
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

const (
	// maxHolderArguments stays below what any database allows a statement.
	maxHolderArguments = 30000
	// maxHolderQueries bounds the queries that one statement unites.
	maxHolderQueries = 64
)

// UniqueOver returns the indexes that make some of the schema's columns unique.
func (t *Table) UniqueOver(columns []int) []StoredIndex {
	return slices.DeleteFunc(slices.Clone(t.Indexes), func(index StoredIndex) bool { return !t.KeepsUnique(index, columns) })
}

// AsInserted returns copies of some records with what an insert would store in the columns that the unique indexes
// over some columns read. A default that cannot be foreseen, such as a counter's, is NULL, and so collides with nothing.
func (t *Table) AsInserted(c *sqlconn.Conn, columns []int, records []adapters.Record) ([]adapters.Record, error) {
	read := slices.Clone(columns)
	for _, index := range t.UniqueOver(columns) {
		if index.Predicate != nil {
			read = append(read, t.fieldsOf(index.Predicate.Reads)...)
		}
	}
	records = slices.Clone(records)
	for _, i := range t.owned.defaultable {
		defaulted := func(record adapters.Record) bool { return t.leavesToDefault(i, record[i]) }
		if !slices.Contains(read, i) || !slices.ContainsFunc(records, defaulted) {
			continue
		}
		value, err := t.Columns[i].foreseeDefault(c)
		if err != nil {
			return nil, err
		}
		for n, record := range records {
			if defaulted(record) {
				records[n] = slices.Clone(record)
				records[n][i] = value
			}
		}
	}
	return records, nil
}

// leavesToDefault reports whether a column's value is a zero that an insert leaves out.
func (t *Table) leavesToDefault(column int, v adapters.Value) bool {
	c := &t.Columns[column]
	return slices.Contains(t.owned.defaultable, column) && c.Stored.Default != NoDefault && c.takesDefault(v) && c.Field.IsZero(v)
}

func (c *Column) foreseeDefault(conn *sqlconn.Conn) (value adapters.Value, err error) {
	if c.Stored.DefaultSQL == "" {
		return value, nil
	}
	err = conn.Query(conn.Statement("SELECT "+c.Read+" FROM (SELECT "+c.Stored.DefaultSQL+" AS "+c.Quoted+") AS t"), func(row []driver.Value) error {
		if v, misfit := c.Decode(row[0]); misfit == nil {
			value = v
		}
		return nil
	})
	return value, err
}

// fieldsOf returns the places of those among some columns that are mapped.
func (t *Table) fieldsOf(names []string) (fields []int) {
	for _, name := range names {
		if i := t.fieldOf(name); i >= 0 {
			fields = append(fields, i)
		}
	}
	return fields
}

// UniqueTexts returns a text for each unique index, which is likely the same for records that collide
// in it, however it compares. It may be the same for others too, and is empty if the record tells nothing.
func (t *Table) UniqueTexts(record adapters.Record) (texts []string) {
	for _, index := range t.Indexes {
		if !index.Unique {
			continue
		}
		var text []byte
		for _, i := range t.fieldsOf(index.Reads()) {
			v := record[i]
			if v.IsNull() || t.Columns[i].Stored.Computed || t.leavesToDefault(i, v) || i < t.Schema.KeyColumns && t.Schema.KeyColumns == 1 && v.IsZero() {
				text = nil
				break
			}
			if v.Kind() == adapters.KindText {
				v = adapters.Text(strings.ToLower(strings.TrimSpace(v.Text())))
			}
			text = adapters.AppendValues(text, v)
		}
		texts = append(texts, string(text))
	}
	return texts
}

// Holders returns a query for the rows with which the first n records would collide in the unique indexes over
// some columns. It gives each row whole, and then the place of the record, from 0. Its SQL is empty if none can collide.
func (t *Table) Holders(c *sqlconn.Conn, columns []int, records []adapters.Record) (s sqlconn.Statement, n int, err error) {
	if t.NoJoinedLookup {
		return t.holdersOfEach(c, columns, records)
	}
	h := holderQuery{Table: t, sent: slices.Clone(columns), name: holderName}
	tests, err := h.collisions(c, columns)
	if err != nil {
		return s, 0, err
	}
	s, n = c.Statement(""), min(len(records), maxHolderArguments/len(h.sent))
	var rows []string
	for place, record := range records[:n] {
		if !h.mayCollide(columns, record) {
			continue
		}
		rows = append(rows, "("+strconv.Itoa(place)+", "+List(len(h.sent), ", ", func(i int) string {
			column := &t.Columns[h.sent[i]]
			return t.dialect.Placeholder(s.Bind(column.store(record[h.sent[i]])), column.Type)
		})+")")
	}
	if rows == nil || tests == nil {
		return s, n, nil
	}
	s.Once = n > 1
	s.SQL = "WITH repokit_v (repokit_n, " + List(len(h.sent), ", ", holderName) + ") AS (" + t.dialect.Rows(rows) + ") SELECT " +
		t.SelectList(WholeRows) + ", repokit_n FROM repokit_v CROSS JOIN " + t.Quoted + " AS t WHERE (" + strings.Join(tests, ") OR (") + ")"
	return s, n, nil
}

// holdersOfEach is Holders as a union, with one query for each record and index. The table must have no partial index.
func (t *Table) holdersOfEach(c *sqlconn.Conn, columns []int, records []adapters.Record) (s sqlconn.Statement, n int, err error) {
	s, n = c.Statement(""), min(len(records), maxHolderQueries)
	var queries []string
	for place, record := range records[:n] {
		first := len(s.Args) + 1
		h := holderQuery{Table: t, sent: columns, name: func(i int) string { return t.dialect.Placeholder(first+i, t.Columns[columns[i]].Type) }}
		if !h.mayCollide(columns, record) {
			continue
		}
		for _, i := range columns {
			s.Bind(t.Columns[i].store(record[i]))
		}
		tests, err := h.collisions(c, columns)
		if err != nil {
			return s, 0, err
		}
		for _, test := range tests {
			queries = append(queries, "SELECT "+t.SelectList(WholeRows)+", "+strconv.Itoa(place)+" FROM "+t.Quoted+" AS t WHERE "+test)
		}
	}
	s.SQL, s.Once = strings.Join(queries, " UNION ALL "), n > 1 && n < maxHolderQueries
	return s, n, nil
}

// holderQuery writes the tests of [Table.Holders].
type holderQuery struct {
	*Table
	sent []int // the columns of each record that the tests read
	// name returns the expression for a record's value in the i-th of sent.
	name func(i int) string
}

func (h *holderQuery) mayCollide(columns []int, record adapters.Record) bool {
	return !slices.ContainsFunc(columns, func(i int) bool { return record[i].IsNull() }) &&
		!slices.ContainsFunc(h.sent, func(i int) bool { return !record[i].IsNull() && !h.Columns[i].comparable(record[i]) })
}

// holderName names a sent value, in a way that no predicate mistakes for one of the table's columns.
func holderName(i int) string { return "repokit_" + strconv.Itoa(i) }

func (h *holderQuery) operand(column int) string {
	if !slices.Contains(h.sent, column) {
		h.sent = append(h.sent, column)
	}
	return h.name(slices.Index(h.sent, column))
}

// collisions returns a test for each unique index over some columns.
func (h *holderQuery) collisions(c *sqlconn.Conn, columns []int) (tests []string, err error) {
	for _, index := range h.UniqueOver(columns) {
		test, err := h.collision(c, index)
		if err != nil {
			return nil, err
		}
		tests = append(tests, test)
	}
	return tests, nil
}

// collision returns the test that a row and a record collide in an index, which compares in its own way.
func (h *holderQuery) collision(c *sqlconn.Conn, index StoredIndex) (string, error) {
	var equalities []equality
	for _, term := range index.Terms {
		i := h.fieldOf(term.Column)
		column := &h.Columns[i]
		side := column.Equal[0]
		switch {
		case column.Spellings != nil:
			side = column.Spellings.Same
		case term.Lowered:
			side = Side{Expr: "lower(t." + column.Quoted + ")", Via: func(operand string) string { return "lower(" + operand + ")" }}
		}
		if term.Collation != "" && column.Field.Kind == adapters.KindText && column.Spellings == nil {
			side.Expr += " COLLATE " + term.Collation
		}
		equalities = append(equalities, equality{term.sidesOr(column, side), h.operand(i)})
	}
	test := allOf(equalities)
	if index.Predicate == nil {
		return test, nil
	}
	predicate, err := index.Predicate.SQL(c)
	// The record has to be in the index too. Its values hide the row's, which stand in for those that it lacks.
	var values []string
	for _, name := range index.Predicate.Reads {
		if i := h.fieldOf(name); i >= 0 && !h.Columns[i].Stored.Computed && !h.Columns[i].Field.ReadOnly {
			values = append(values, h.Columns[i].converted(h.operand(i))+" AS "+h.Columns[i].Quoted)
		}
	}
	if test += " AND (" + predicate + ")"; values != nil {
		test += " AND EXISTS (SELECT 1 FROM (SELECT " + strings.Join(values, ", ") + ") AS t WHERE " + predicate + ")"
	}
	return test, err
}
