package adapters

import "time"

// Storage is what an adapter has found out about a collection, beyond that it fits a schema.
// The zero value suits a store that keeps every value as it is given.
type Storage struct {
	// Steps is nil, or has for each column the finest difference between two of its times or
	// durations: 24 hours for a date. It is zero for a column that keeps all of a [Value].
	// The engine cuts what it writes to the step.
	Steps []time.Duration
	// KeepsColumns means that Write honours [Op.Keeps] and Op.Unchanged, and advances a time token by its step.
	// Otherwise the engine reads a record before a write that has to keep some of it.
	KeepsColumns bool
	// Defaults holds the columns that an Insert which is not Verbatim fills in, if their values are zero.
	Defaults ColumnSet
	// Computed holds the columns that the store works out itself, whatever a write gives them.
	Computed ColumnSet
	// RefersToItself means that an Insert may be ErrConstraint until another record of the collection is there.
	RefersToItself bool
	// Unreadable means that Get fails, because the caller may not read every column.
	Unreadable bool
	// View means that the collection can only be read.
	View bool
	// RepeatsKeys means that nothing keeps two records from having one key. It needs View or Schema.ReadOnly.
	RepeatsKeys bool
}
