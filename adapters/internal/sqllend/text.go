package sqllend

import (
	"slices"

	"github.com/repokit/repokit/adapters/internal/sqlscan"
)

// Traits are what a database's grammar settles about a statement. They never tell that
// it writes nothing or leaves the session alone, since any statement may call a function.
type Traits uint8

// A statement may have any number of traits. One with none, such as a SET, is left to the [Session].
const (
	// Data is a query or a write of rows. It can be prepared, and does the same in a transaction as outside one.
	Data Traits = 1 << iota
	// Select is a Data statement whose purpose is to read.
	Select
	// Begins leaves a transaction open.
	Begins
	// Commits ends the open transaction, and stores its work.
	Commits
	// RollsBack ends the open transaction, and undoes its work.
	RollsBack
	// Savepoint sets a savepoint, releases one, or rolls back to one.
	Savepoint
	// Retires may leave the connection or its prepared statements unfit for
	// another user. DDL has this trait, as should any statement that the dialect does not know.
	Retires
	// AddsTrigger may make later writes do more than they did, with no error to show it.
	AddsTrigger

	// Ends stands for either way to end a transaction.
	Ends = Commits | RollsBack
	// Controls stands for any way to begin or end a transaction.
	Controls = Begins | Ends
)

// Statement is one statement of a [Text].
type Statement struct {
	sqlscan.Statement
	Traits Traits
}

// Has reports whether the statement has any of the traits.
func (s *Statement) Has(traits Traits) bool { return s.Traits&traits != 0 }

// Text is the SQL that an application passes in one call.
type Text struct {
	SQL        string
	Statements []Statement
	// MayLock is a guess that the text waits for several locks in a row; see [sqlconn.Call].
	MayLock bool
}

// Has reports whether any statement has any of the traits.
func (t Text) Has(traits Traits) bool {
	return slices.ContainsFunc(t.Statements, func(s Statement) bool { return s.Has(traits) })
}

// Is reports whether the text is a single statement, and has any of the traits.
func (t Text) Is(traits Traits) bool { return len(t.Statements) == 1 && t.Statements[0].Has(traits) }

// IsScript reports whether the text holds several statements.
func (t Text) IsScript() bool { return len(t.Statements) > 1 }
