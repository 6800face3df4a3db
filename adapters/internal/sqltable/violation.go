package sqltable

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// Violated returns the place in Indexes of the first unique index that a violation may refer to, or -1.
func (s *Stored) Violated(v *sqlconn.Violation) int {
	return slices.IndexFunc(s.Indexes, func(index StoredIndex) bool { return index.Unique && slices.Contains(index.Marks, v.Mark) })
}

// BreaksKey reports whether an error is the database's refusal of a key that is taken.
func (t *Table) BreaksKey(err error) bool {
	refusal, ok := errors.AsType[*sqlconn.ViolationError](err)
	if !ok || !errors.Is(refusal.Kind, contracts.ErrDuplicate) {
		return false
	}
	place := t.Violated(&refusal.Violation)
	return place >= 0 && sameSet(t.FieldsOf(t.Indexes[place]), t.KeyIndex().Columns)
}

// IsNamedBy reports whether a violation gives the table's own name.
func (t *Table) IsNamedBy(v *sqlconn.Violation) bool {
	if v.Namespace == "" {
		return v.Table == t.Name
	}
	return t.Quoted == t.dialect.Quote(v.Namespace)+"."+t.dialect.Quote(v.Table)
}

// Owns reports whether a violation that a write to the table has met is about the table, and not about
// one that a trigger writes. The rows of a view or of a partitioned table are kept under other names.
func (t *Table) Owns(v *sqlconn.Violation) bool {
	return t.IsNamedBy(v) || v.Table != "" && v.Trace == "" && (t.View || len(t.PartitionedBy) > 0)
}

// Duplicate returns the error for a value that is taken in a stored index, which has a name and reads some stored columns.
func (t *Table) Duplicate(index string, columns []string) *contracts.DuplicateError {
	var names []string
	for _, stored := range columns {
		names = append(names, t.structName(stored))
	}
	duplicate := t.Schema.Duplicate(names...)
	duplicate.Index = cmp.Or(duplicate.Index, index)
	return duplicate
}

// DuplicateKey returns the error for a key that is taken.
func (t *Table) DuplicateKey() *contracts.DuplicateError {
	var columns []string
	for _, c := range t.Keys() {
		columns = append(columns, c.Field.Name)
	}
	return t.Schema.Duplicate(columns...)
}

// Constraint returns the error for a violation, other than a duplicate, that an action on the table has met.
func (t *Table) Constraint(v *sqlconn.Violation, action adapters.Action) *contracts.ConstraintError {
	name := v.Constraint
	switch {
	case name != "":
	case len(v.Columns) == 0:
		name = t.Raiser(v, func(trigger Trigger) bool { return trigger.On.On(action) })
	case t.Owns(v) || v.Table == "":
		name = t.structName(v.Columns[0])
	default:
		name = v.Table + "." + v.Columns[0]
	}
	return &contracts.ConstraintError{Collection: t.Schema.Collection, Constraint: name}
}

// Raiser returns the name of the trigger, among those that may have fired, in which a violation arose, or "".
func (s *Stored) Raiser(v *sqlconn.Violation, fired func(Trigger) bool) (name string) {
	// A trace ends with the outermost function, and one function's name may be the end of another's.
	bestEnd, bestLength := 0, 0
	for _, trigger := range s.Triggers {
		for _, trace := range trigger.Traces {
			at := strings.LastIndex(v.Trace, trace)
			if at >= 0 && fired(trigger) && cmp.Or(at+len(trace)-bestEnd, len(trace)-bestLength) > 0 {
				name, bestEnd, bestLength = trigger.Name, at+len(trace), len(trace)
			}
		}
	}
	return name
}

// structName returns the struct's name for a stored column, or the stored name if it has no field.
func (t *Table) structName(stored string) string {
	if i := t.fieldOf(stored); i >= 0 {
		return t.Schema.Columns[i].Name
	}
	return stored
}
