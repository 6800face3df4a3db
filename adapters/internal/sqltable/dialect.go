package sqltable

import (
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// Dialect writes the SQL of one database that does not depend on a stored table's
// peculiarities. Its methods do no I/O and are safe for concurrent use.
type Dialect interface {
	Syntax
	Definer
}

// Syntax spells the small parts of a statement.
type Syntax interface {
	// Quote returns a name as an identifier, whatever characters it has.
	Quote(name string) string
	// Literal returns a value that is not NULL as a constant.
	Literal(v adapters.Value) string

	// Placeholder returns the reference to a statement's argument, counted from 1.
	// sqlType is a [Codec.Type] or comes from ArgumentType.
	//
	// A statement may repeat a placeholder, and may have its placeholders in any order.
	// If the database has only positional ones, Placeholder still returns a numbered marker.
	// The driver then replaces the markers when it prepares the statement, and orders the arguments to match.
	Placeholder(number int, sqlType string) string
	// ArgumentType returns the type of an integer, text or bytes argument that belongs to no column.
	ArgumentType(kind adapters.Kind) string
	// Lexer returns the rules by which an application's SQL is read.
	Lexer() *sqlscan.Syntax
	// BindUntyped binds an argument of an application's SQL, and returns a placeholder whose type is left to the database.
	BindUntyped(s *sqlconn.Statement, v adapters.Value) string
	// BindDuration is BindUntyped for a number of nanoseconds, which the database must not take for an interval of seconds.
	BindDuration(s *sqlconn.Statement, d time.Duration) string

	// In returns the test that one side of a column is among two or more values, which it binds to s.
	// It must take a list of any length.
	In(s *sqlconn.Statement, column *Column, side Side, values []adapters.Value) string
	// Position returns an expression for the place of part in text, from 1, or 0 if it is not there.
	Position(text, part string) string
	// Rows returns a query for some rows, each of which is a list of expressions in parentheses.
	Rows(rows []string) string
	// NullsLowest returns what follows a term of ORDER BY to make NULL sort below
	// every value: a clause with a leading space, or nothing if, and only if, it does so by itself.
	NullsLowest(descending bool) string
}

// RangeScanner is a [Dialect] whose database reads several ranges of an index in one ordered scan, given an
// OR of them. A page is then one SELECT. Any other must keep the order of the sorted parts of a UNION ALL.
type RangeScanner interface {
	// Same returns a test that an index can serve, and that holds if two values are equal or both NULL.
	Same(a, b string) string
}

// Searcher writes the tests that look into the values of one stored column, and binds their arguments to s.
// Each test is true or false for a row whose value is not NULL, and needs no parentheses around it.
// Where a test cannot agree with [adapters.Condition.Match], the error is ErrNotSupported.
type Searcher interface {
	// EqFold and ContainsFold are given their text in lower case.
	EqFold(s *sqlconn.Statement, column *Column, lower string) (string, error)
	ContainsFold(s *sqlconn.Statement, column *Column, lower string) (string, error)
	Has(s *sqlconn.Statement, column *Column, test *adapters.Condition) (string, error)
}

// Definer writes DDL, from the standard parts that a [Definition] gives.
type Definer interface {
	// Locate returns where a new table for a collection goes.
	Locate(collection string) Location
	// CreateTable returns the statements that create a table and all of its schema's indexes.
	// Where DDL cannot be rolled back, that should be one statement.
	CreateTable(t Definition) []string
	// AddColumn returns the statement that adds the table's i-th column, with the field's zero value in existing rows.
	AddColumn(t Definition, i int) string
	// CreateIndex returns the statements that add an index.
	CreateIndex(t Definition, index adapters.Index) []string
}

// Retyper is a [Dialect] whose database can change the type of a column.
type Retyper interface {
	// Retype returns the statement that gives a column the type that its field needs.
	// It is only shown to the user, and never run.
	Retype(t Definition, c *Column) string
}

// Location is the place of a table that is to be created.
type Location struct {
	// Name and Quoted are as in [Stored].
	Name, Quoted string
	// Setup holds the statements that an empty database needs first, such as one that creates the namespace.
	Setup []string
}

// Statements writes the reads by key and the writes of one table. It is safe for concurrent use.
//
// Get and Write are given an empty statement, and return it with its SQL and its arguments.
// They run on every call, so they should keep their texts in a [Cache].
type Statements interface {
	// Get reads the rows of the first n keys, where n is as many as one statement takes, and
	// at least 1. It locks the rows in key order. Without a lock, on a table that has
	// RowSecurity or is Unlockable, the statement must suit [Table.Restrict].
	Get(s sqlconn.Statement, keys []adapters.Key, projection Projection, lock Lock) (_ sqlconn.Statement, n int)

	// BatchSize returns how many of n operations the next Write takes, at least 1.
	// allOrNothing means that the failure of one operation will undo them all.
	BatchSize(f Form, n int, allOrNothing bool) int
	// Write applies operations, and says how its result is to be read. If only is not nil, they are
	// deletes on a table that has RowSecurity or is Unlockable, and must leave the rows that do not match it.
	Write(s sqlconn.Statement, f Form, ops []*adapters.Op, only *adapters.Condition) (sqlconn.Statement, Reply, error)

	// DeleteWhere returns a statement that deletes the rows that pass a test. It ends with that test.
	DeleteWhere(test string) string
}
