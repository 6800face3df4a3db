package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// Stored is a table as the catalogue describes it.
type Stored struct {
	// Name is the table's own name, and Quoted the one that statements use.
	Name, Quoted string
	Columns      []StoredColumn
	Indexes      []StoredIndex
	Standing

	ForeignKeys []ForeignKey
	// Referenced means that a foreign key refers to it, whose checks take shared locks on its rows.
	Referenced bool
	// Followed holds the columns whose change a foreign key carries on to other rows.
	Followed []string
	// Unreadable holds the columns that the role may not read.
	Unreadable []string
	// RowVersion, if not empty, is a hidden column with a row's address, which changes with each write of it.
	RowVersion string

	// InterceptsInsert and InterceptsChange mean that a trigger or the like may
	// skip or alter a row that is inserted, or one that is updated or deleted.
	InterceptsInsert, InterceptsChange bool
	// Cascades holds the actions that may change other rows, through a trigger, a rule or a foreign key.
	Cascades Actions
	// Rewrites holds those after which the row may hold other values than were written.
	Rewrites Actions
	// Inherited means that child tables may repeat a key.
	Inherited bool
	// Guarded means that a policy may keep a row that can be read from being changed.
	Guarded bool
	// MayRekey means that a trigger may store a new row under another key than it was given.
	MayRekey bool
	// View means that no column or index can be added.
	View bool
	// PartitionedBy holds the columns that every unique index must include.
	PartitionedBy []string
	// OpaqueUnique means that rows can collide in ways that Indexes do not show.
	OpaqueUnique bool
	// NoConflictClause means that ON CONFLICT does not work on this table.
	NoConflictClause bool
	// OneByOne means that a statement may write only one row.
	OneByOne bool
	// Partial means that a statement that fails may leave changes behind.
	Partial bool
	// AfterVerb follows INSERT or UPDATE of one row, and AfterVerbMany an INSERT of several.
	AfterVerb, AfterVerbMany string
	// BeforeValues precedes the values of an INSERT that gives the key.
	BeforeValues string
}

// ForeignKey is one of a table's own.
type ForeignKey struct {
	// Table is the one that it refers to, as in [Stored.Quoted].
	Table   string
	Columns []Reference
}

// Reference pairs a column of a foreign key with the one that it refers to.
type Reference struct{ From, To string }

// RefersTo reports whether a foreign key refers to a table.
func (s *Stored) RefersTo(other *Stored) bool {
	return slices.ContainsFunc(s.ForeignKeys, func(key ForeignKey) bool { return key.Table == other.Quoted })
}

// Standing is what a description owes to the connection that read it. It is zero if nothing.
type Standing struct {
	// ID tells apart the tables that one name means under different search paths.
	ID   int64
	Role string
	// Unlockable means that the connection can read rows but not lock them.
	Unlockable bool
}

// Actions is a set of the ways to write a row.
type Actions struct{ Insert, Update, Delete bool }

// With returns the union of two sets.
func (a Actions) With(b Actions) Actions {
	return Actions{a.Insert || b.Insert, a.Update || b.Update, a.Delete || b.Delete}
}

// On reports whether an action may be one of the set.
func (a Actions) On(action adapters.Action) bool {
	switch action {
	case adapters.Insert:
		return a.Insert
	case adapters.Update:
		return a.Update
	case adapters.Delete:
		return a.Delete
	default:
		return a.Insert || a.Update
	}
}

// StoredColumn is a column as the catalogue describes it.
type StoredColumn struct {
	Name, Type string
	NotNull    bool
	// Computed means that the database fills the column in, and refuses a value for it.
	Computed bool
	// Required means that an insert must give it a value.
	Required bool
	// Adapt returns the way to keep a field in this column, if there is one.
	Adapt func(field adapters.Column) (Codec, bool)
	// Remedy, if not empty, is the advice for a field that Adapt refuses, in place of Dialect.Retype.
	Remedy string
	Keys   KeySource
}

// StoredIndex is an index over plain columns, or a primary key.
type StoredIndex struct {
	Columns []string
	Unique  bool
	// Partial means that it leaves some rows out.
	Partial bool
}
