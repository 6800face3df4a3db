package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// StoredIndex is an index, or a primary key.
type StoredIndex struct {
	// Name is the database's. It is empty for a primary key that has none.
	Name string
	// Columns has an empty name, which matches no field, for each term that is an expression.
	Columns []string
	// Terms says more about each of Columns.
	Terms  []Term
	Unique bool
	// Partial means that it leaves some rows out: by a predicate, or because it was never completed.
	Partial bool
	// Predicate is set for a complete, partial index.
	Predicate *Predicate
	// Marks holds each [sqlconn.Violation.Mark] by which the database's errors may refer to the index.
	Marks []string
}

// Term is a column or an expression of an index.
type Term struct {
	// Column is set if the term is a column or, with Lowered, lower(column).
	Column  string
	Lowered bool
	// Collation, if not empty, is the quoted name of the collation by which the term is compared.
	// It may be empty if that is the column's own.
	Collation string
	// Prefix, if not zero, is how many of the column's first characters or bytes a unique index compares.
	Prefix int
	// Sides, if not nil, returns the comparisons by which two values collide in a unique index, in place of what the other fields imply.
	Sides func(*Column) []Side
	// NullsLowest means that the index has NULL below every value, though the database by itself sorts it above.
	NullsLowest bool
	// Reads holds all the columns that the term depends on.
	Reads []string
}

// sidesOr returns the term's own comparisons for a column, or else one that is implied.
func (term Term) sidesOr(c *Column, implied Side) []Side {
	if term.Sides == nil || c.Spellings != nil {
		return []Side{implied}
	}
	return term.Sides(c)
}

// Predicate says which rows a partial index holds.
type Predicate struct {
	// Reads holds the columns that it depends on.
	Reads []string
	// SQL returns it as an expression over the columns' own names. Unlike a
	// description, the first call may ask the database and wait for a lock on the table.
	SQL func(c *sqlconn.Conn) (string, error)
}

// Add appends a term.
func (x *StoredIndex) Add(term Term) {
	x.Terms = append(x.Terms, term)
	if x.Columns = append(x.Columns, term.Column); term.Lowered {
		x.Columns[len(x.Columns)-1] = ""
	}
}

// Reads returns the columns that the terms depend on, each once.
func (x *StoredIndex) Reads() (columns []string) {
	for _, term := range x.Terms {
		for _, name := range term.Reads {
			if !slices.Contains(columns, name) {
				columns = append(columns, name)
			}
		}
	}
	return columns
}

// LeadsIndex reports whether an index over all rows starts with a column.
func (s *Stored) LeadsIndex(column string) bool {
	return slices.ContainsFunc(s.Indexes, func(index StoredIndex) bool { return !index.Partial && index.Columns[0] == column })
}

// KeepsUnique reports whether an index makes some of the schema's columns unique, in its
// own way: perhaps only among some rows, or whatever their letter case.
func (t *Table) KeepsUnique(index StoredIndex, columns []int) bool {
	fields := make([]int, len(index.Terms))
	for i, term := range index.Terms {
		fields[i] = t.fieldOf(term.Column)
	}
	return index.Unique && (!index.Partial || index.Predicate != nil) && sameSet(fields, columns)
}
