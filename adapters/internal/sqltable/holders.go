package sqltable

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// maxHolderArguments stays below what any database allows a statement.
const maxHolderArguments = 30000

// UniqueOver returns the indexes that make some of the schema's columns unique.
func (t *Table) UniqueOver(columns []int) []StoredIndex {
	return slices.DeleteFunc(slices.Clone(t.Indexes), func(index StoredIndex) bool { return !t.KeepsUnique(index, columns) })
}

// Holders returns a query for the rows with which the first n records would collide in the unique indexes over
// some columns. It gives each row whole, and then the place of the record, from 0. Its SQL is empty if none can collide.
func (t *Table) Holders(c *sqlconn.Conn, columns []int, records []adapters.Record) (s sqlconn.Statement, n int, err error) {
	h := holderQuery{Table: t, sent: slices.Clone(columns)}
	var tests []string
	for _, index := range t.UniqueOver(columns) {
		test, err := h.collision(c, index)
		if err != nil {
			return s, 0, err
		}
		tests = append(tests, test)
	}
	s, n = c.Statement(""), min(len(records), maxHolderArguments/len(h.sent))
	var rows []string
	for place, record := range records[:n] {
		if slices.ContainsFunc(columns, func(i int) bool { return record[i].IsNull() }) ||
			slices.ContainsFunc(h.sent, func(i int) bool { return !record[i].IsNull() && !t.Columns[i].comparable(record[i]) }) {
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

// holderQuery writes the tests of [Table.Holders].
type holderQuery struct {
	*Table
	sent []int // the columns of each record that the tests read
}

// holderName names a sent value, in a way that no predicate mistakes for one of the table's columns.
func holderName(i int) string { return "repokit_" + strconv.Itoa(i) }

func (h *holderQuery) operand(column int) string {
	if !slices.Contains(h.sent, column) {
		h.sent = append(h.sent, column)
	}
	return holderName(slices.Index(h.sent, column))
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
		equalities = append(equalities, equality{[]Side{side}, h.operand(i)})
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

// converted returns an argument as the column stores it.
func (c *Codec) converted(operand string) string {
	if c.Convert != nil {
		return c.Convert(operand)
	}
	return operand
}
