package mapping

import (
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// Row describes a type that holds a row of an application's own query: a struct whose fields are
// those of an entity, but which needs no key, a pointer to one, or a single value. It is read-only.
type Row struct {
	// Single means that the type is one value, and so has one field, without a name.
	Single bool
	Fields []RowField
}

// RowField is the part of a [Row] that holds one column.
type RowField struct {
	adapters.Column
	// Scanned, if not nil, is the field's type, which database/sql is to fill by its own rules. Otherwise the field is given values.
	Scanned reflect.Type

	field field
	token *adapters.Token // nil unless the field is the token
}

var rows sync.Map // reflect.Type to *Row

// CompileRow returns the description of a type. Whatever is wrong with it is ErrInvalid, naming the field.
func CompileRow(t reflect.Type) (*Row, error) {
	known, _ := rows.Load(t)
	if r, ok := known.(*Row); ok {
		return r, nil
	}
	r, err := compileRow(t)
	if err != nil {
		return nil, fmt.Errorf("%w: the row type %v: %w", contracts.ErrInvalid, t, err)
	}
	rows.Store(t, r)
	return r, nil
}

func compileRow(t reflect.Type) (*Row, error) {
	m := &Mapping{entity: pointee(t)}
	r := &Row{Single: m.entity.Kind() != reflect.Struct || isOneValue(m.entity)}
	var err error
	if r.Single {
		m.fields = []field{{typ: t}}
		m.fields[0].codec, err = rowCodec(t)
	} else if err = m.compileFields(rowCodec); err == nil && slices.ContainsFunc(m.fields, func(f field) bool { return f.tags.token }) {
		err = m.compileToken()
	}
	if err != nil {
		return nil, err
	}
	for _, f := range m.fields {
		part := RowField{Column: f.describe(0), field: f}
		part.Name, part.Field = f.column, f.name
		if f.decode == nil {
			part.Scanned = f.typ
		} else if f.tags.token {
			part.token = m.token
		}
		r.Fields = append(r.Fields, part)
	}
	return r, nil
}

// rowCodec returns an empty codec for a type that is left to database/sql: an interface, a Scanner
// that cannot be stored, and a float, because an average has more digits than any float holds.
func rowCodec(t reflect.Type) (codec, error) {
	c, err := codecFor(t)
	switch inner := pointee(t); {
	case t.Kind() == reflect.Interface && t.NumMethod() == 0,
		err != nil && hasMethods(inner, scannerType),
		err == nil && c.kind == adapters.KindFloat && (isNullStruct(inner) || !hasMethods(inner, scannerType)):
		return codec{}, nil
	}
	return c, err
}

// Place returns the field's place in a row, and allocates the structs on the way.
func (f *RowField) Place(row reflect.Value) reflect.Value {
	if f.field.path == nil {
		return row
	}
	if row.Kind() == reflect.Pointer {
		if row.IsNil() {
			row.Set(reflect.New(row.Type().Elem()))
		}
		row = row.Elem()
	}
	return f.field.reach(row)
}

// Set gives a value to a field that is not Scanned, and is still zero. Its error says only why the value does not fit.
func (f *RowField) Set(row reflect.Value, v adapters.Value) error {
	if f.token != nil {
		v = f.token.Read(v)
	}
	return f.field.set(v, f.Place(row))
}

// Argument is [Mapping.Argument].
func (*Row) Argument(value any) (adapters.Value, error) { return new(Mapping).Argument(value) }
