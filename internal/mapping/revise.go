package mapping

import (
	"reflect"

	"github.com/repokit/repokit/adapters"
)

// Revision is a field of an entity that Revise has changed.
type Revision struct {
	field  *field
	before reflect.Value
	after  adapters.Value
}

// Revise gives an entity, which was written as one record, the values of the record that was
// stored. It leaves alone the key, the token, and a field that cannot hold its value.
func (m *Mapping) Revise(entity any, written, stored adapters.Record) (revisions []Revision) {
	root := reflect.ValueOf(entity).Elem()
	for i := m.keyColumns; i < len(m.fields); i++ {
		f := &m.fields[i]
		if f.tags.token || stored[i] == written[i] {
			continue
		}
		revisions = f.revise(revisions, root, written[i], stored[i])
	}
	return revisions
}

// Adopt gives an entity a stored record's values in the columns that are picked.
func (m *Mapping) Adopt(entity any, stored adapters.Record, picked func(column int) bool) (revisions []Revision) {
	root := reflect.ValueOf(entity).Elem()
	for i := range m.fields {
		if picked(i) {
			now, _ := m.fields[i].read(root) // one that cannot be read is replaced like any other
			revisions = m.fields[i].revise(revisions, root, now, stored[i])
		}
	}
	return revisions
}

// revise changes the field from one value to another, if it can hold that, and appends the revision.
func (f *field) revise(revisions []Revision, root reflect.Value, from, to adapters.Value) []Revision {
	place, before := f.reach(root), reflect.New(f.typ).Elem()
	before.Set(place)
	place.SetZero() // what the field points to may be shared
	err := f.set(to, place)
	var after adapters.Value
	if err == nil {
		after, err = f.read(root)
	}
	if err != nil || after == from { // the database has only spelled it in its own way
		place.Set(before)
		return revisions
	}
	return append(revisions, Revision{f, before, after})
}

// Unchanged returns the columns outside the key in which an entity's record is still as the stored one that it was
// decoded from. Where the field has only spelled the value in its own way, the record gets the stored spelling back.
func (m *Mapping) Unchanged(stored, record adapters.Record) (set adapters.ColumnSet) {
	for i := m.keyColumns; i < len(m.fields); i++ {
		if record[i] == stored[i] || m.fields[i].respells(stored[i], record[i]) {
			record[i], set = stored[i], set.With(i)
		}
	}
	return set
}

// respells reports whether the field, once it has read one value, writes the other.
func (f *field) respells(stored, written adapters.Value) bool {
	t := pointee(f.typ)
	exact := t.PkgPath() == "" && (t.Kind() <= reflect.Uintptr || t.Kind() == reflect.Float64 || t.Kind() == reflect.String)
	if exact || t == timeType && f.grain.size() == 0 || f.tags.token {
		return false
	}
	place := reflect.New(f.typ).Elem()
	if f.set(stored, place) != nil {
		return false
	}
	v, err := f.encode(place)
	return err == nil && (v == written || v == jsonNull && written.IsNull())
}

// OfKey reports whether the field is part of the key.
func (r Revision) OfKey() bool { return r.field.tags.key }

// Undo takes the revision back, unless the field has been changed since.
func (r Revision) Undo(entity any) {
	root := reflect.ValueOf(entity).Elem()
	if now, err := r.field.read(root); err == nil && now == r.after {
		r.field.reach(root).Set(r.before)
	}
}
