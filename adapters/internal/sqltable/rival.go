package sqltable

import (
	"slices"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// RivalSearch writes the expression that tells in which unique index a stored row is in the way of a record.
type RivalSearch struct {
	*Table
	// Known reports whether the record holds what a write of it would store in a column.
	Known func(column int) bool
	// Operand returns the expression for the record's value in a column.
	Operand func(column int) string
	// AsStored, if not nil, gives a converted operand the type that its column has.
	AsStored func(c *Column, operand string) string
	// Replaces means that the record takes the place of the row with its key, which is therefore no rival.
	Replaces bool
	// Suspect, if not nil, reports whether the database has said that the row breaks an index, or one that it cannot tell from it.
	Suspect func(StoredIndex) bool
}

// SQL returns an expression for the first such index's place in Indexes, or -1. It passes over the indexes that it cannot test.
func (r *RivalSearch) SQL(c *sqlconn.Conn) (string, error) {
	var sure, likely string
	for place, index := range r.Indexes {
		then := " THEN " + strconv.Itoa(place)
		if !r.testable(index) {
			if r.Suspect != nil && r.Suspect(index) {
				sure += " WHEN 1 = 1" + then
			}
			continue
		}
		if index.Predicate == nil {
			sure += " WHEN " + r.exists(index, "") + then
			continue
		}
		predicate, err := index.Predicate.SQL(c)
		if err != nil {
			return "", err
		}
		switch when := " WHEN " + r.exists(index, " AND ("+predicate+")"); {
		case r.knows(index.Predicate.Reads):
			sure += when + " AND " + r.satisfies(index.Predicate.Reads, predicate) + then
		case r.Suspect != nil && r.Suspect(index):
			sure += when + then
		case r.Suspect == nil: // the record may not be in the index at all, so any other reason comes first
			likely += when + then
		}
	}
	return "CASE WHEN 1 = 0 THEN -1" + sure + likely + " ELSE -1 END", nil
}

func (r *RivalSearch) testable(index StoredIndex) bool {
	reads := index.Reads()
	if !index.Unique || !r.knows(reads) || slices.ContainsFunc(index.Terms, func(term Term) bool { return term.Column == "" }) {
		return false
	}
	if index.Predicate != nil {
		reads = append(reads, index.Predicate.Reads...)
	}
	return !slices.ContainsFunc(reads, func(name string) bool { return name == "" || slices.Contains(r.Unreadable, name) })
}

func (r *RivalSearch) knows(columns []string) bool {
	return !slices.ContainsFunc(columns, func(name string) bool { return r.fieldOf(name) < 0 || !r.Known(r.fieldOf(name)) })
}

// exists returns the test that a row has the record's values in an index's terms, and passes some more tests.
func (r *RivalSearch) exists(index StoredIndex, more string) string {
	tests := make([]equality, len(index.Terms))
	for n, term := range index.Terms {
		i := r.fieldOf(term.Column)
		c := &r.Columns[i]
		side, operand := Side{Expr: "t." + c.Quoted}, r.Operand(i)
		switch {
		case term.Lowered:
			side.Expr, operand = "lower("+side.Expr+")", "lower("+operand+")"
		case c.Spellings != nil:
			side, term.Collation = c.Spellings.Same, ""
		case term.Collation == "":
			side = c.Equal[0]
		}
		if term.Collation != "" {
			side.Expr += " COLLATE " + term.Collation
		}
		tests[n] = equality{term.sidesOr(c, side), operand}
	}
	if r.Replaces {
		more += " AND NOT (" + r.KeyMatch(r.Operand) + ")"
	}
	// Unlike EXISTS, a scalar subquery is never planned as one scan of the whole table.
	return "(SELECT 1 FROM " + r.Quoted + " AS t WHERE " + allOf(tests) + more + " LIMIT 1) = 1"
}

// satisfies returns the test that the record passes a predicate, which reads some columns.
func (r *RivalSearch) satisfies(columns []string, predicate string) string {
	values := []string{"1"}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(columns))) {
		i := r.fieldOf(name)
		c := &r.Columns[i]
		value := c.converted(r.Operand(i))
		if r.AsStored != nil {
			value = r.AsStored(c, value)
		}
		values = append(values, value+" AS "+c.Quoted)
	}
	return "EXISTS (SELECT 1 FROM (SELECT " + strings.Join(values, ", ") + ") AS t WHERE " + predicate + ")"
}

// ForOne returns a query for the answer about one record. It sets Operand.
func (r *RivalSearch) ForOne(c *sqlconn.Conn, record adapters.Record) (sqlconn.Statement, error) {
	s, placeholders := c.Statement(""), map[int]string{}
	r.Operand = func(i int) string {
		if placeholders[i] == "" {
			s.Bind(r.Columns[i].store(record[i]))
			placeholders[i] = r.dialect.Placeholder(len(placeholders)+1, r.Columns[i].Type)
		}
		return placeholders[i]
	}
	sql, err := r.SQL(c)
	s.SQL = "SELECT " + sql
	return s, err
}
