package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// Stored is a table as the catalogue describes it. It holds what shared code acts on;
// what only the dialect needs to know goes into the table's [Statements].
type Stored struct {
	// Name is the table's own name, and Quoted the one that statements use.
	Name, Quoted string
	// FullName, if not empty, is a collection's name that means this table under any search path.
	FullName string
	Columns  []StoredColumn
	// Indexes are in the order in which a row that breaks several is blamed on them.
	Indexes     []StoredIndex
	ForeignKeys []ForeignKey
	// PartitionedBy holds the columns that every unique index must include.
	PartitionedBy []string
	// View means a view, a materialized view or a foreign table, which is only read.
	View bool
	// Unwritable, if not nil, is why the table suits only a schema that is read-only.
	Unwritable *Difference

	Effects
	Triggers []Trigger

	// Access is that of the session which read the description.
	Access
	// Unreadable holds the columns that the role may not read.
	Unreadable []string
	// RowSecurity means that a policy may keep a row that can be read from being locked or changed.
	RowSecurity bool

	// HiddenUnique means that rows can collide in ways that Indexes do not show.
	HiddenUnique bool
	// NoUpsert means that one statement cannot insert a row and also update or skip it if its key
	// is taken. The store then locks and reads the key, and updates or inserts.
	NoUpsert bool
	// CountsOnly holds the actions whose statements return no rows, and whose count may leave out a row that is updated to
	// what it holds. The store reads what it needs before or after them. With Insert, the Statements are a sqlstore.KeyLearner.
	CountsOnly Actions
	// WritesLatest means that writes and locking reads find the latest row, also where a plain read finds that of a snapshot.
	WritesLatest bool
	// NoJoinedLookup means that a join with some values may compare them in another way than an index does, or lock
	// other rows than it finds. [Table.Holders] then asks about each record by itself, and the store locks what it finds by key.
	NoJoinedLookup bool
	// UnknownReferrers means that Effects leaves out how other tables' foreign keys carry on an update. The store learns that from those tables.
	UnknownReferrers bool

	// NewStatements is called once, when a schema has been fitted to the table.
	NewStatements func(*Table) Statements
}

// Effects is what triggers, rules and foreign keys may add to a write.
type Effects struct {
	// Intercepts holds the actions whose row may be skipped, or altered before it is written.
	Intercepts Actions
	// Cascades holds the actions that may change other rows.
	Cascades Actions
	// Rewrites holds the actions after which the row may hold other values than were written.
	Rewrites Actions
	// CascadingColumns holds the columns whose change a foreign key carries on to other rows.
	CascadingColumns []string
	// MayRekey means that a new row may be stored under another key than it was given.
	MayRekey bool
	// Untouched holds the columns that no trigger on insert sets, where the catalogue can tell.
	Untouched []string
	// WatchesColumns means that a trigger fires only if an update names certain columns.
	WatchesColumns bool
	// Stamped holds the columns that the database sets when a row changes, unless the update names them.
	Stamped []string
	// NeverSkips means that a trigger which Intercepts a row can alter or refuse it, but not skip it.
	NeverSkips bool
	// ChecksEachRow means that foreign keys are checked after each row, and not after the statement.
	ChecksEachRow bool
	// FailsPartway means that a statement that fails may leave changes behind.
	FailsPartway bool
}

// Trigger is a trigger of a table.
type Trigger struct {
	Name string
	On   Actions
	// Traces holds texts, one of which is in the [sqlconn.Violation.Trace] of an error that it has raised.
	Traces []string
}

// ForeignKey is a foreign key that a table declares.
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

// Follows reports whether a foreign key refers to a column that an update of a table writes.
func (s *Stored) Follows(other *Table) bool {
	updated := func(r Reference) bool { return other.fieldOf(r.To) >= other.Schema.KeyColumns }
	return slices.ContainsFunc(s.ForeignKeys, func(key ForeignKey) bool {
		return key.Table == other.Quoted && slices.ContainsFunc(key.Columns, updated)
	})
}

// MayPassOver reports whether a trigger or a rule can keep an action from writing its row, and yet not fail it.
func (s *Stored) MayPassOver(action adapters.Action) bool {
	return s.Intercepts.On(action) && !s.NeverSkips
}

// NeedsOrder reports whether a statement has to add a row before those that refer to it, and to delete it after them.
func (s *Stored) NeedsOrder() bool { return s.ChecksEachRow && s.RefersTo(s) }

// Access is the part of a table's description that depends on the role and the
// settings of the session that read it. It is zero where sessions do not differ.
type Access struct {
	// ID tells apart the tables that one name means under different search paths.
	ID   int64
	Role string
	// Unlockable means that the session can read rows but not lock them.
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
	// DomainNotNull means that the column's type refuses NULL.
	DomainNotNull bool
	Default       Default
	// DefaultSQL is an expression for the value that an insert leaves here. It is empty if to evaluate that may have an effect.
	DefaultSQL string
	// AskForDefault, if not empty, is what a row of an insert has in place of DEFAULT.
	AskForDefault string
	// Computed means that the database fills the column in, and refuses a value for it.
	Computed bool
	// Required means that an insert must give it a value.
	Required bool
	// Adapt returns the way to keep a field in this column, if there is one.
	Adapt    func(field adapters.Column) (Codec, bool)
	Searcher Searcher
	// Remedy, if not empty, is the advice for a field that Adapt refuses, in place of the statement of a [Retyper].
	Remedy string
	Keys   KeySource
}
