package sqlstore

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// RivalFinder is a table of a database that has [Traits.FailureAborts], and blames a row on the first of
// [sqltable.Stored.Indexes] that it breaks. On any other, the store looks for that index after each duplicate.
type RivalFinder interface {
	// FindRivals returns a query with a row for each operation, in order, that holds the search's answer.
	FindRivals(c *sqlconn.Conn, search sqltable.RivalSearch, ops []*adapters.Op) (sqlconn.Statement, error)
}

// Investigator is a table whose database tells more of a violation when it is asked straight after the failure.
type Investigator interface {
	// Investigate completes the violation that an action has met, as far as it can.
	Investigate(c *sqlconn.Conn, action adapters.Action, v *sqlconn.Violation)
}

// blame puts the typed error in front of the database's refusal of an operation. The description of the table
// is enough for that. What more it asks of the database, it does without if that fails, as in an aborted transaction.
func (e *executor) blame(op *adapters.Op, err error) error {
	refusal, ok := errors.AsType[*sqlconn.ViolationError](err)
	if !ok {
		return err
	}
	t, v := e.table, &refusal.Violation
	if investigator, ok := t.Statements.(Investigator); ok {
		investigator.Investigate(e.conn, op.Action, v)
	}
	if !errors.Is(refusal.Kind, contracts.ErrDuplicate) {
		return fmt.Errorf("%w: %w", t.Constraint(v, op.Action), refusal.Err)
	}
	if t.Violated(v) < 0 && v.Mark != "" && !t.View && (t.Owns(v) || v.Table == "") {
		t = e.latest() // the index may be newer than the description
	}
	var duplicate *contracts.DuplicateError
	switch place := t.Violated(v); {
	case place >= 0:
		index := &t.Indexes[e.firstBroken(t, op, place)]
		duplicate = t.Duplicate(index.Name, index.Reads())
	case t.Owns(v):
		duplicate = t.Duplicate(v.Constraint, v.Columns)
	default:
		duplicate = e.foreignDuplicate(v)
	}
	return fmt.Errorf("%w: %w", duplicate, refusal.Err)
}

// latest returns the table as the database describes it now. It asks at most once for a request.
func (e *executor) latest() *sqltable.Table {
	if e.described == nil || e.described.Schema != e.table.Schema {
		if e.described, _ = e.tables.refresh(e.conn, e.table.Schema); e.described == nil {
			e.described = e.table
		}
	}
	return e.described
}

// foreignDuplicate describes a duplicate in another table. It has no columns, which would be taken for the struct's.
func (e *executor) foreignDuplicate(v *sqlconn.Violation) *contracts.DuplicateError {
	duplicate := &contracts.DuplicateError{Collection: v.Table, Index: v.Constraint}
	if v.Constraint == "" && v.Table != "" {
		if other, _ := e.db.Dialect.Describe(e.conn, v.Table); other != nil && other.Violated(v) >= 0 {
			duplicate.Index = other.Indexes[other.Violated(v)].Name
		}
	}
	return duplicate
}

// firstBroken returns the place of the first index that an operation breaks, given that of one which the database has named.
func (e *executor) firstBroken(t *sqltable.Table, op *adapters.Op, named int) int {
	suspect := func(index sqltable.StoredIndex) bool {
		return index.Unique && slices.Equal(index.Marks, t.Indexes[named].Marks)
	}
	if _, inOrder := t.Statements.(RivalFinder); inOrder || op.Action == adapters.Delete || named == 0 {
		return named
	}
	search := rivalSearch(t, op)
	search.Suspect = suspect
	if statement, err := search.ForOne(e.conn, op.Record); err == nil {
		if places, err := e.queryPlaces(statement); err == nil && places[0] >= 0 {
			return places[0]
		}
	}
	return named
}

// blameSkipped finds out, in one query, why a statement with [sqltable.SkipDuplicate] has passed over
// inserts. One whose rival it does not see is sent again on its own, for the database to store or refuse.
func (e *executor) blameSkipped(f sqltable.Form, skipped []*adapters.Op) error {
	if len(skipped) == 0 {
		return nil
	}
	t, places := e.table, slices.Repeat([]int{-1}, len(skipped))
	if finder, ok := t.Statements.(RivalFinder); ok && !t.HiddenUnique {
		statement, err := finder.FindRivals(e.conn, rivalSearch(t, skipped...), skipped)
		if err == nil {
			places, err = e.queryPlaces(statement)
		}
		if err != nil {
			return err
		}
	}
	if f.Skip = sqltable.SkipNone; skipped[0].GenerateKey {
		f.Skip = sqltable.SkipTakenKey
	}
	for i, place := range places {
		if place >= 0 {
			e.fail(skipped[i], t.Duplicate(t.Indexes[place].Name, t.Indexes[place].Reads()))
		} else if err := e.execute(f, skipped[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}

// rivalSearch returns the search for some operations of one action.
func rivalSearch(t *sqltable.Table, ops ...*adapters.Op) sqltable.RivalSearch {
	replaces := ops[0].Action != adapters.Insert
	known := func(i int) bool {
		leftOut := func(op *adapters.Op) bool { return t.Defaulted(op).Has(i) || replaces && op.Keeps(i) }
		return (i < t.Schema.KeyColumns || !t.Columns[i].Stored.Computed) && !slices.ContainsFunc(ops, leftOut)
	}
	return sqltable.RivalSearch{Table: t, Replaces: replaces, Known: known}
}

func (e *executor) queryPlaces(statement sqlconn.Statement) (places []int, err error) {
	err = e.conn.Query(statement, func(row []driver.Value) error {
		places = append(places, int(sqlconn.Int(row[0])))
		return nil
	})
	return places, err
}

// blameCommit puts the typed error in front of a deferred constraint's. No operation tells the table, so it is looked for among
// all that are known. Of several structs for one table, that with the most fields is the likeliest to have the columns.
func (cat *catalogue) blameCommit(err error) error {
	refusal, ok := errors.AsType[*sqlconn.ViolationError](err)
	if !ok {
		return err
	}
	v, anyTrigger := &refusal.Violation, func(sqltable.Trigger) bool { return true }
	var t *sqltable.Table
	for _, found := range cat.known.Range {
		d, _ := found.(*description)
		concerned := d.table.Violated(v) >= 0 || d.table.IsNamedBy(v) || v.Table == "" && d.table.Raiser(v, anyTrigger) != ""
		if concerned && (t == nil || len(d.table.Columns) > len(t.Columns)) {
			t = d.table
		}
	}
	var typed error
	switch {
	case t == nil:
		return err
	case !errors.Is(refusal.Kind, contracts.ErrDuplicate):
		typed = &contracts.ConstraintError{Collection: t.Schema.Collection, Constraint: cmp.Or(v.Constraint, t.Raiser(v, anyTrigger))}
	case t.Violated(v) >= 0:
		index := &t.Indexes[t.Violated(v)]
		typed = t.Duplicate(index.Name, index.Reads())
	default:
		typed = t.Duplicate(v.Constraint, v.Columns)
	}
	return fmt.Errorf("%w: %w", typed, refusal.Err)
}
