package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

const maxEntityBytes = 32 << 20

var errTooLarge = errors.New("takes the entity past the limit of 32 MiB")

// New returns a pointer to a zero entity.
func (m *Mapping) New() any { return reflect.New(m.entity).Interface() }

// Encode writes a value for every column into a record of that length. The
// token is taken as it stands. A value that cannot be stored is ErrInvalid.
func (m *Mapping) Encode(entity any, into adapters.Record) error {
	root := reflect.ValueOf(entity).Elem()
	total := 0
	for i := range m.fields {
		f := &m.fields[i]
		v, err := f.read(root)
		if err != nil {
			return err
		}
		if total += size(v); total > maxEntityBytes {
			return f.invalid(errTooLarge)
		}
		into[i] = v
	}
	return m.checkKey(adapters.Key(into[:m.keyColumns]))
}

// SetSteps makes a copy from [Mapping.Respelled] cut times and durations, in entities and
// in keys, to the steps of an [adapters.Storage]. It is the one change that a mapping takes.
func (m *Mapping) SetSteps(steps []time.Duration) {
	for i, step := range steps {
		if g := m.fields[i].grain; g.step != nil {
			g.step.Store(int64(step))
		}
	}
}

// Settle gives an entity the times and durations of its own record, which have been cut to their columns.
func (m *Mapping) Settle(entity any, record adapters.Record) (revisions []Revision) {
	root := reflect.ValueOf(entity).Elem()
	for i := range m.fields {
		if f := &m.fields[i]; f.grain.size() != 0 && !f.tags.token && !record[i].IsNull() {
			revisions = f.revise(revisions, root, adapters.Value{}, record[i])
		}
	}
	return revisions
}

// Decode fills a zero entity, which then shares no mutable memory with
// anything. A value that does not fit its field is ErrSchema.
func (m *Mapping) Decode(record adapters.Record, entity any) error {
	if len(record) != len(m.fields) {
		return fmt.Errorf("%w: the record has %d values for %d columns", contracts.ErrSchema, len(record), len(m.fields))
	}
	root := reflect.ValueOf(entity).Elem()
	for i, v := range record {
		f := &m.fields[i]
		if f.tags.token {
			v = m.token.Read(v)
		}
		if err := f.set(v, f.reach(root)); err != nil {
			return fmt.Errorf("%w: column %q does not fit field %s (%v): %w", contracts.ErrSchema, f.column, f.name, f.typ, err)
		}
	}
	return nil
}

// size is what a value counts towards the limits: its bytes, or 8 if it has a fixed width.
func size(v adapters.Value) int {
	switch v.Kind() {
	case adapters.KindBool, adapters.KindInt, adapters.KindFloat, adapters.KindTime:
		return 8
	default:
		return len(v.Text())
	}
}
