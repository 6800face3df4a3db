package sqltable

import (
	"slices"

	"github.com/repokit/repokit/adapters"
)

// Default is the sort of value that a column gets when an insert leaves it out.
type Default uint8

const (
	// NoDefault gives NULL, or the zero time. A time column that repokit has
	// added to a table has that default, and must work like one that it created.
	NoDefault Default = iota
	// ConstantDefault is the same for every row.
	ConstantDefault
	// ComputedDefault may differ from row to row, as the present time does.
	ComputedDefault
	// SerialDefault is the next number of a counter.
	SerialDefault
)

// ownership says which of a table's columns a write may leave to the database. Most tables have none.
type ownership struct {
	// defaultable holds the columns that an insert leaves out if their field is zero or read-only.
	defaultable []int
	// keepable holds those outside the key that a write may leave as they are in a stored row.
	keepable []int
	// overridable holds the counters outside the key that refuse a value, except from an insert that insists.
	overridable []int
	// together holds the columns of the unique indexes for which a write looks up a spelling, by all their values.
	together []int
	// stamped holds the Stamped columns that an update leaves to the database unless it has another value for them.
	stamped []int
	// restamped holds those that the engine sets itself in each write, and that an update therefore always names.
	restamped adapters.ColumnSet
	// revised means that the database decides the value of some mapped column in every write.
	revised bool
	// unreadable means that the role may not read some mapped column, and so cannot learn what a write has stored.
	unreadable bool
	// none means that the database owns nothing, not even a key that is generated.
	none bool
}

func (t fitter) findOwnership() {
	for _, i := range t.written {
		c := &t.Columns[i]
		defaultable := t.isDefaultable(c)
		if defaultable {
			t.owned.defaultable = append(t.owned.defaultable, i)
		}
		if i >= t.Schema.KeyColumns && (defaultable || c.Field.Default || c.Field.ReadOnly || c.Field.Created) {
			t.owned.keepable = append(t.owned.keepable, i)
		}
	}
	for i := t.Schema.KeyColumns; i < len(t.Columns); i++ {
		if c := &t.Columns[i]; c.Stored.Computed && c.isSerial() {
			t.owned.overridable = append(t.owned.overridable, i)
		}
	}
	for _, index := range t.Indexes {
		if columns := t.FieldsOf(index); index.Unique && t.respelled(columns) {
			t.owned.together = append(t.owned.together, slices.DeleteFunc(columns, func(i int) bool { return i < t.Schema.KeyColumns })...)
		}
	}
	t.findStamps()
	t.owned.revised = slices.ContainsFunc(t.Columns[t.Schema.KeyColumns:], func(c Column) bool { return c.Stored.Computed || c.Respelled })
	t.owned.unreadable = slices.ContainsFunc(t.Columns, t.unreadable)
	t.owned.none = t.owned.defaultable == nil && t.owned.keepable == nil && !t.owned.revised && !t.Columns[0].Stored.Keys.Default
}

func (t fitter) findStamps() {
	for _, i := range t.written[t.Schema.KeyColumns:] {
		switch c := &t.Columns[i]; {
		case !slices.Contains(t.Stamped, c.Stored.Name):
		case c.Field.Updated, t.Schema.Token != nil && c == t.Token():
			t.owned.restamped = t.owned.restamped.With(i)
		default:
			t.owned.stamped = append(t.owned.stamped, i)
			t.Rewrites.Update, t.WatchesColumns = true, true
		}
	}
}

func (t fitter) isDefaultable(c *Column) bool {
	switch {
	case c.Field.ReadOnly: // if not, the insert gives it the field's zero value
		return t.mayOmit(c)
	case c.Stored.Default == NoDefault, t.Schema.Token != nil && c == t.Token(), c.Field.Created, c.Field.Updated:
		return false
	case t.Schema.KeyColumns == 1 && c == &t.Columns[0] && c.Field.Kind == adapters.KindInt: // see KeySource
		return false
	case c.Field.Nullable:
		return c.Field.Default || !c.takesNull()
	}
	return c.Field.Default || c.isInstant() || c.isSerial()
}

// mayOmit reports whether an insert that leaves a column out can end in a value that its field holds.
func (t fitter) mayOmit(c *Column) bool {
	switch {
	case c.Stored.Default != NoDefault, c.Field.Nullable && c.takesNull():
		return true
	case c.Stored.DomainNotNull, slices.Contains(t.Untouched, c.Stored.Name): // a domain is checked before any trigger runs
		return false
	case c.Stored.NotNull:
		return t.MayRekey // only a trigger that alters the new row comes in time
	}
	return slices.ContainsFunc(t.Triggers, func(trigger Trigger) bool { return trigger.On.Insert })
}

func (c *Column) takesNull() bool { return !c.Stored.NotNull && !c.Stored.DomainNotNull }

func (c *Column) isInstant() bool { return c.Field.Kind == adapters.KindTime && !c.Clock }

func (c *Column) isSerial() bool {
	return c.Field.Kind == adapters.KindInt && c.Stored.Default == SerialDefault
}

// takesDefault reports whether an insert leaves out a value of a defaultable column.
func (c *Column) takesDefault(v adapters.Value) bool {
	return c.Field.ReadOnly || v == c.Field.Zero || c.Field.Default && c.Field.IsZero(v)
}

// isNeverZero reports whether a value is a zero that the column's default never gives, and so one that was never loaded.
func (c *Column) isNeverZero(v adapters.Value) bool {
	return !v.IsNull() && v == c.Field.Zero && (c.isSerial() || c.isInstant() && c.Stored.Default == ComputedDefault)
}

// Defaulted returns the columns that are left to the database if an operation adds a row.
// A key that the store is to generate is not among them.
func (t *Table) Defaulted(op *adapters.Op) (set adapters.ColumnSet) {
	if op.Verbatim || op.Action != adapters.Insert && op.Action != adapters.Upsert {
		return set
	}
	keyGiven := op.Action == adapters.Upsert || op.GenerateKey
	for _, i := range t.owned.defaultable {
		if (i >= t.Schema.KeyColumns || !keyGiven) && t.Columns[i].takesDefault(op.Record[i]) {
			set = set.With(i)
		}
	}
	return set
}

// DefaultsKey reports whether Defaulted has a part of the key.
func (t *Table) DefaultsKey(op *adapters.Op) bool { return t.inKey(t.Defaulted(op)) }

func (t *Table) inKey(set adapters.ColumnSet) bool {
	for i := 0; !set.IsEmpty() && i < t.Schema.KeyColumns; i++ {
		if set.Has(i) {
			return true
		}
	}
	return false
}

// Kept returns the columns that stay as they are if an operation finds a stored row.
func (t *Table) Kept(op *adapters.Op) adapters.ColumnSet {
	set := op.Unchanged
	if !set.IsEmpty() && slices.ContainsFunc(t.owned.together, func(i int) bool { return !set.Has(i) }) {
		set = adapters.ColumnSet{}
		for i := range t.Columns {
			if op.Unchanged.Has(i) && !slices.Contains(t.owned.together, i) {
				set = set.With(i)
			}
		}
	}
	if !set.IsEmpty() && !t.owned.restamped.IsEmpty() {
		set = t.without(set, t.owned.restamped)
	}
	return t.withUnknown(set, op)
}

// StampedBy returns the columns that an operation leaves to the database if its stored row has the operation's values in them.
func (t *Table) StampedBy(op *adapters.Op) []int {
	if op.Verbatim || op.IfAbsent || op.Action != adapters.Update && op.Action != adapters.Upsert {
		return nil
	}
	return t.owned.stamped
}

// CountedKey returns the part of the key that an insert leaves to a counter, or -1.
func (t *Table) CountedKey(op *adapters.Op) int {
	omitted, _ := t.left(&Form{Action: adapters.Insert}, op)
	for i := range t.Keys() {
		if omitted.Has(i) && t.Columns[i].isSerial() {
			return i
		}
	}
	return -1
}

// withUnknown adds to a set the columns that an operation keeps without knowing what they hold.
func (t *Table) withUnknown(set adapters.ColumnSet, op *adapters.Op) adapters.ColumnSet {
	if op.Verbatim || op.Action != adapters.Update && op.Action != adapters.Upsert {
		return set
	}
	defaulted := t.Defaulted(op)
	for _, i := range t.owned.keepable {
		if op.Keeps(i) || defaulted.Has(i) || t.Columns[i].isNeverZero(op.Record[i]) {
			set = set.With(i)
		}
	}
	return set
}

// ChangesNothing reports whether an operation is an update of a row that was read, with every value as it was.
func (t *Table) ChangesNothing(op *adapters.Op) bool {
	if !op.Verbatim || op.Action != adapters.Update {
		return false
	}
	for i := t.Schema.KeyColumns; i < len(t.Columns); i++ {
		if !op.Unchanged.Has(i) {
			return false
		}
	}
	return true
}

// revises reports whether an operation's own statement may leave other values than those of its record.
func (t *Table) revises(op *adapters.Op) bool {
	return op.Action != adapters.Delete && (t.owned.revised || !t.withUnknown(t.Defaulted(op), op).IsEmpty())
}

// ReadsBack reports whether it takes a query to know what an operation has stored. A statement's
// own reply does not show what an AFTER trigger does, would fail on a row that a policy hides, or may be only a count.
func (t *Table) ReadsBack(op *adapters.Op) bool {
	return op.Action != adapters.Delete && !t.owned.unreadable && (t.Rewrites.On(op.Action) || (t.RowSecurity || t.CountsOnly.On(op.Action)) && t.revises(op))
}

// left returns the columns that a form of statement leaves out of an operation's new row, and as they are in its stored one.
func (t *Table) left(f *Form, op *adapters.Op) (omitted, kept adapters.ColumnSet) {
	if f.Inserts() {
		if omitted = t.Defaulted(op); op.GenerateKey && t.Columns[0].Stored.Keys.Default {
			omitted = omitted.With(0)
		}
	}
	if f.Action == adapters.Update || f.Action == adapters.Upsert {
		kept = t.Kept(op)
	}
	return omitted, kept
}

// Shape completes a form with what some operations leave to the database.
func (t *Table) Shape(f Form, ops []*adapters.Op) Form {
	if t.owned.none && !slices.ContainsFunc(ops, func(op *adapters.Op) bool { return !op.Unchanged.IsEmpty() }) {
		return f
	}
	firstOmitted, firstKept := t.left(&f, ops[0])
	for _, op := range ops[1:] {
		omitted, kept := t.left(&f, op)
		if omitted == firstOmitted && kept == firstKept {
			continue
		}
		for _, i := range t.written {
			if omitted.Has(i) != firstOmitted.Has(i) || kept.Has(i) != firstKept.Has(i) {
				f.Mixed = f.Mixed.With(i)
			}
		}
	}
	f.Omit, f.Keep = firstOmitted, firstKept
	f.Overrides = t.owned.overridable != nil && f.Action == adapters.Insert && ops[0].Verbatim
	if !f.Mixed.IsEmpty() {
		f.Omit, f.Keep = t.without(f.Omit, f.Mixed), t.without(f.Keep, f.Mixed)
	}
	if f.DefaultKey = t.inKey(f.Omit) || t.inKey(f.Mixed); f.DefaultKey && len(ops) > 1 && t.omitsAll(f) {
		f.Mixed = f.Mixed.With(0) // a statement of several rows has to name a column
		f.Omit = t.without(f.Omit, f.Mixed)
	}
	if !t.owned.unreadable && (t.owned.revised || t.owned.defaultable != nil || t.owned.keepable != nil) {
		f.Returning = slices.ContainsFunc(ops, func(op *adapters.Op) bool { return t.revises(op) && !t.ReadsBack(op) })
	}
	return f
}

func (t *Table) omitsAll(f Form) bool {
	return !slices.ContainsFunc(t.written, func(i int) bool { return !f.Omit.Has(i) })
}

func (t *Table) without(set, others adapters.ColumnSet) (rest adapters.ColumnSet) {
	for _, i := range t.written {
		if set.Has(i) && !others.Has(i) {
			rest = rest.With(i)
		}
	}
	return rest
}

// Mixes reports whether one statement can take operations that leave different columns to the database.
// An update cannot if a trigger or the choice of its lock may go by the columns that it names, or if only some keep a Fragile one.
func (t *Table) Mixes(f Form) bool {
	if f.Action != adapters.Update {
		return f.Action == adapters.Insert
	}
	fragile := func(i int) bool { return f.Mixed.Has(i) && t.Columns[i].Fragile }
	return !t.WatchesColumns && !t.Intercepts.Update && !slices.ContainsFunc(t.written, fragile)
}

// Unmix divides operations into those that leave the same columns to the database.
func (t *Table) Unmix(f Form, ops []*adapters.Op) (parts [][]*adapters.Op) {
	places := map[[2]adapters.ColumnSet]int{}
	for _, op := range ops {
		omitted, kept := t.left(&f, op)
		shape := [2]adapters.ColumnSet{omitted, kept}
		place, found := places[shape]
		if !found {
			place, places[shape], parts = len(parts), len(parts), append(parts, nil)
		}
		parts[place] = append(parts[place], op)
	}
	return parts
}

// Numbers reports whether an insert leaves some column to a counter, which follows the order of its rows.
func (t *Table) Numbers(f Form) bool {
	return f.Action == adapters.Insert &&
		slices.ContainsFunc(t.owned.defaultable, func(i int) bool { return t.Columns[i].isSerial() && (f.Omit.Has(i) || f.Mixed.Has(i)) })
}
