package sqltable

import (
	"slices"
	"strings"
)

// NoDecimal is part of the message with which a statement fails, in either
// database, when it has to compare a stored decimal that is no number.
const NoDecimal = "holds no decimal number"

// Spellings describes a column that keeps numbers as text, and so can hold one
// number in several spellings, which its unique indexes take for different.
//
// A write to such a column therefore looks for a row that it should collide
// with, and takes that row's spelling. The index does the rest.
type Spellings struct {
	// Same holds for the rows that have an operand's number. It never fails.
	Same Side
	// Canonical, if not nil, respells a number that no row has yet. Writers that
	// cannot see each other's rows then collide in the index all the same.
	Canonical func(operand string) string
	// Unusual comes with Canonical, and holds for the rows that are spelled otherwise.
	Unusual string
}

// respelled reports whether a write to one of the columns may take another row's spelling.
func (t *Table) respelled(columns []int) bool {
	return slices.ContainsFunc(columns, func(i int) bool { return i >= 0 && t.Columns[i].Spellings != nil })
}

// spelled returns the i-th argument, in the spelling that lets unique indexes see its value.
func (w writeText) spelled(i int) string {
	c, operand := w.column(i), w.operand(i)
	if c.Spellings == nil {
		return operand
	}
	var choices []string
	for _, index := range w.Indexes {
		if columns := w.mapped(index); index.Unique && slices.Contains(columns, w.columns[i]) {
			choices = append(choices, w.rivalSpelling(c, columns))
		}
	}
	if choices == nil {
		return operand
	}
	own, fresh := operand, operand
	if c.Spellings.Canonical != nil {
		own, fresh = "t."+c.quoted, c.Spellings.Canonical(operand) // another writer may be taking the row's spelling
	}
	if w.columns[i] >= w.Schema.KeyColumns && !w.DefaultKey { // a row that keeps its number is no rival of itself
		choices = slices.Insert(choices, 0,
			"(SELECT "+own+" FROM "+w.Quoted+" AS t WHERE "+w.keyMatch(w.operand)+" AND "+c.Spellings.Same.equals(operand)+" LIMIT 1)")
	}
	return "COALESCE(" + strings.Join(choices, ", ") + ", " + fresh + ")"
}

// rivalSpelling returns a query for c in a row that has the written values in an index's columns.
func (w writeText) rivalSpelling(c *Column, index []int) string {
	var names, tests []string
	for i, column := range w.columns {
		if !slices.Contains(index, column) {
			continue
		}
		other := w.column(i)
		if names = append(names, "t."+other.quoted); other.Spellings != nil {
			tests = append(tests, other.Spellings.Same.equals(w.operand(i)))
		} else {
			tests = append(tests, other.equals(w.operand(i)))
		}
	}
	with, from := "", w.Quoted
	if c.Spellings.Unusual != "" { // the table is then read once for the statement, and not for each row
		with = "WITH unusual AS MATERIALIZED (SELECT " + strings.Join(names, ", ") + " FROM " + from + " AS t WHERE " + c.Spellings.Unusual + ") "
		from = "unusual"
	}
	return "(" + with + "SELECT t." + c.quoted + " FROM " + from + " AS t WHERE " + strings.Join(tests, " AND ") + " LIMIT 1)"
}
