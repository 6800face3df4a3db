package sqltable

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
)

// NoDecimal is part of the message with which a statement fails, in any
// database, when it has to compare a stored decimal that is no number.
const NoDecimal = "holds no decimal number"

// Spellings describes a column that keeps numbers as text, and so can hold one
// number in several spellings, which its unique indexes treat as different values.
//
// A write to such a column therefore looks for a row that it should collide
// with, and takes that row's spelling. The index does the rest.
type Spellings struct {
	// Same holds for the rows that have an operand's number.
	Same Side
	// Canonical, if not nil, respells a number that no row has yet. Writers that
	// cannot see each other's rows then collide in the index all the same.
	Canonical func(operand string) string
	// Search, if not nil, writes the subquery that looks for a row to collide with, where no index can.
	// It selects c from the first row that passes a test, which reads only the given columns.
	Search func(w *Write, c *Column, test string, columns []string) string
	// Apart, if not nil, wraps each such subquery, for a database that does not let a write read its own table directly.
	Apart func(subquery string) string
}

// spelled returns the i-th argument, in the spelling that lets unique indexes see its value.
func (w *Write) spelled(i int) string {
	c, operand := w.Column(i), w.Operand(i)
	if c.Spellings == nil {
		return operand
	}
	isKey := w.columns[i] < w.Schema.KeyColumns
	var choices []string
	var indexed []int
	for _, index := range w.Indexes {
		columns := w.FieldsOf(index)
		if !index.Unique || !slices.Contains(columns, w.columns[i]) {
			continue
		}
		if indexed = append(indexed, columns...); isKey && sameSet(columns, w.KeyIndex().Columns) {
			choices = slices.Insert(choices, 0, w.spellingIn(c, columns, false))
		} else {
			choices = append(choices, w.spellingIn(c, columns, !w.DefaultKey))
		}
	}
	if choices == nil {
		return operand
	}
	if !isKey && !w.DefaultKey && w.Action != adapters.Insert {
		// A row that stays where it is in the indexes keeps its spelling, since another row may have the same number in another spelling.
		choices = slices.Insert(choices, 0,
			"(SELECT t."+c.Quoted+" FROM "+w.Quoted+" AS t WHERE "+w.KeyMatch(w.Operand)+" AND "+w.sameIn(indexed)+" LIMIT 1)")
	}
	for n := 0; c.Spellings.Apart != nil && n < len(choices); n++ {
		choices[n] = c.Spellings.Apart(choices[n])
	}
	if c.Spellings.Canonical != nil {
		operand = c.Spellings.Canonical(operand)
	}
	return "COALESCE(" + strings.Join(choices, ", ") + ", " + operand + ")"
}

// sameIn returns the test that a row has the written values in some columns.
func (w *Write) sameIn(columns []int) string {
	var tests []equality
	for i, column := range w.columns {
		switch c := w.Column(i); {
		case !slices.Contains(columns, column):
		case c.Spellings != nil:
			tests = append(tests, equality{[]Side{c.Spellings.Same}, w.Operand(i)})
		default:
			tests = append(tests, equality{c.Equal, w.Operand(i)})
		}
	}
	return allOf(tests)
}

// spellingIn returns a query for c in a row, or in another row, that has the written values in an index's columns.
func (w *Write) spellingIn(c *Column, index []int, another bool) string {
	where := w.sameIn(index)
	if another {
		where += " AND NOT (" + w.KeyMatch(w.Operand) + ")"
	}
	if c.Spellings.Search == nil {
		return "(SELECT t." + c.Quoted + " FROM " + w.Quoted + " AS t WHERE " + where + " LIMIT 1)"
	}
	var names []string
	for i, column := range w.Columns {
		if i < w.Schema.KeyColumns || slices.Contains(index, i) {
			names = append(names, "t."+column.Quoted)
		}
	}
	return c.Spellings.Search(w, c, where, names)
}

// DuplicateKeys returns a query for a key that several rows hold in different spellings, or "" if none can.
func DuplicateKeys(t *Table) string {
	if !t.respelled(t.KeyIndex().Columns) {
		return ""
	}
	same := List(t.Schema.KeyColumns, ", ", func(i int) string {
		if c := &t.Columns[i]; c.Spellings != nil {
			return c.Spellings.Same.Expr
		}
		return "t." + t.Columns[i].Quoted
	})
	first := slices.IndexFunc(t.Keys(), func(c Column) bool { return c.Spellings != nil })
	c := &t.Columns[first]
	return "SELECT MIN(" + c.Text + "), MAX(" + c.Text + ") FROM " + t.Quoted + " AS t WHERE " + c.Spellings.Same.Expr +
		" IS NOT NULL GROUP BY " + same + " HAVING COUNT(*) > 1 LIMIT 1"
}
