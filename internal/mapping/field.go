package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/snakecase"
)

// field is a struct field that is stored as a column.
type field struct {
	codec
	name, column string
	typ          reflect.Type
	path         []int // from the entity, through embedded structs
	tags         tags
	grain        grain
	// asKey converts the field's part of the key type. It is nil if that has the field's own type.
	asKey *codec
}

// read returns the field's value in an entity.
func (f *field) read(entity reflect.Value) (adapters.Value, error) {
	place := entity.Field(f.path[0])
	for _, i := range f.path[1:] {
		if place.Kind() == reflect.Pointer {
			if place.IsNil() {
				return adapters.Value{}, f.invalid(fmt.Errorf("is in an embedded %v that is nil", place.Type()))
			}
			place = place.Elem()
		}
		place = place.Field(i)
	}
	v, err := f.encode(place)
	if err != nil {
		return v, f.invalid(err)
	}
	if f.nullable && v == jsonNull {
		return adapters.Value{}, nil
	}
	return v, nil
}

// reach returns the field's place in an entity, and allocates the embedded structs on the way.
func (f *field) reach(entity reflect.Value) reflect.Value {
	place := entity.Field(f.path[0])
	for _, i := range f.path[1:] {
		if place.Kind() == reflect.Pointer {
			if place.IsNil() {
				place.Set(reflect.New(place.Type().Elem()))
			}
			place = place.Elem()
		}
		place = place.Field(i)
	}
	return place
}

// replace overwrites the field. A value that does not fit leaves it zero, never half set.
func (f *field) replace(entity reflect.Value, v adapters.Value) {
	place := f.reach(entity)
	place.SetZero()
	if !v.IsNull() && f.set(v, place) != nil {
		place.SetZero()
	}
}

// zero returns what the zero field encodes to, or NULL if it is nullable or cannot be encoded.
func (f *field) zero() adapters.Value {
	v, err := f.encode(reflect.New(f.typ).Elem())
	if err != nil || f.nullable {
		return adapters.Value{}
	}
	return v
}

// invalid words a fault, which is a phrase such as "is NaN".
func (f *field) invalid(fault error) error {
	return fmt.Errorf("%w: field %s %w", contracts.ErrInvalid, f.name, fault)
}

// member is a field of the entity or of a struct that is flattened into it.
type member struct {
	reflect.StructField // Index is the whole path
	tags                tags
	// sealed is the unexported embedded pointer that leads here, which reflection cannot set.
	sealed reflect.Type
}

func (m member) stored() bool { return m.IsExported() && !m.tags.skip }

// compileFields gives each field the codec that codecOf has for its type.
func (m *Mapping) compileFields(codecOf func(reflect.Type) (codec, error)) error {
	members, err := flatten(member{}, []reflect.Type{m.entity})
	if err != nil {
		return err
	}
	for _, mem := range members {
		hidden, err := isShadowed(mem, members)
		if err == nil && !hidden && mem.stored() {
			err = m.addField(mem, codecOf)
		}
		if err != nil {
			return fmt.Errorf("field %s %w", mem.Name, err)
		}
	}
	return nil
}

// flatten lists the members of the last struct in a chain of embedded ones.
func flatten(parent member, chain []reflect.Type) ([]member, error) {
	var members []member
	for sf := range chain[len(chain)-1].Fields() {
		sf.Index = slices.Concat(parent.Index, sf.Index)
		mem := member{StructField: sf, sealed: parent.sealed}
		inner, err := mem.classify(chain)
		if err != nil {
			return nil, fmt.Errorf("field %s %w", sf.Name, err)
		}
		if inner == nil {
			members = append(members, mem)
			continue
		}
		promoted, err := flatten(mem, append(slices.Clip(chain), inner))
		if err != nil {
			return nil, err
		}
		members = append(members, promoted...)
	}
	return members, nil
}

// classify reads the member's tags. It returns the struct to flatten in its place, if any.
func (m *member) classify(chain []reflect.Type) (inner reflect.Type, err error) {
	if m.tags, err = parseTags(string(m.Tag)); err != nil {
		return nil, err
	}
	inner = pointee(m.Type)
	embedded := m.Anonymous && inner.Kind() == reflect.Struct && !m.tags.skip
	switch {
	case m.tags.skip && m.tags.hasRole():
		return nil, errors.New(`is left out by db:"-", so its other tags would have no effect`)
	case embedded && m.tags.column == "" && !isOneValue(inner):
		if m.tags.hasRole() {
			return nil, errors.New("is an embedded struct, which is flattened; tag its fields instead")
		}
		if slices.Contains(chain, inner) {
			return nil, errors.New(`embeds itself; give the field a name, or tag it db:"-"`)
		}
		if !m.IsExported() && m.Type != inner {
			m.sealed = m.Type
		}
		return inner, nil
	case !m.IsExported() && (embedded || m.tags.hasRole() || m.tags.column != ""):
		return nil, errors.New(`is unexported, so it cannot be stored; export it, or give it no tag but db:"-"`)
	}
	return nil, nil
}

// isShadowed applies Go's rule that the shallowest field of a name hides the others.
func isShadowed(m member, all []member) (bool, error) {
	for _, other := range all {
		if other.Name != m.Name || len(other.Index) >= len(m.Index) {
			continue
		}
		if !other.tags.covers(m.tags) {
			return true, errors.New("hides a field of an embedded struct, whose tags would have no effect; repeat them")
		}
		return true, nil
	}
	return false, nil
}

func (m *Mapping) addField(mem member, codecOf func(reflect.Type) (codec, error)) (err error) {
	if mem.sealed != nil {
		return fmt.Errorf("is in an embedded %v, which is unexported and cannot be allocated; embed it by value", mem.sealed)
	}
	f := field{name: mem.Name, column: mem.tags.column, typ: mem.Type, path: mem.Index, tags: mem.tags}
	if f.column == "" {
		f.column = snakecase.Of(f.name)
	}
	if err := checkName(f.column); err != nil {
		return fmt.Errorf("has a column name that %w", err)
	}
	for _, other := range m.fields {
		if strings.EqualFold(other.column, f.column) {
			return fmt.Errorf("has the same column as field %s, %q", other.name, other.column)
		}
	}
	if f.codec, err = codecOf(f.typ); err != nil {
		return fmt.Errorf("cannot be stored: %w", err)
	}
	m.fields = append(m.fields, f)
	return nil
}

// refuseBuried finds a tag that has no effect because its struct is stored as
// one value, where it was probably meant to be embedded. Callers ask only if
// the entity lacks that tag: otherwise the struct may be a copy of another entity.
func (m *Mapping) refuseBuried(option string, has func(tags) bool) error {
	for _, f := range m.fields {
		inner := pointee(f.typ)
		if inner.Kind() != reflect.Struct {
			continue
		}
		for _, sf := range reflect.VisibleFields(inner) {
			if t, err := parseTags(string(sf.Tag)); err == nil && has(t) {
				return fmt.Errorf("field %s.%s is tagged concurrency:%q, which has no effect inside a column; embed %v, or tag a field of the entity",
					f.name, sf.Name, option, inner)
			}
		}
	}
	return nil
}

// pointee returns what a pointer type points to, and any other type as it is.
func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}
