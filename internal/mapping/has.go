package mapping

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// elementField describes one element of a slice field as a field of its own. It also returns the type of a slice of them.
func (f *field) elementField() (element field, slice reflect.Type, err error) {
	switch slice = f.typ; {
	case f.list != nil && f.list.Kind() == reflect.Array && !hasMarshaler(f.list, true):
		slice = reflect.SliceOf(f.list.Elem())
	case f.list != nil:
		slice = f.list
	case slice.Kind() == reflect.Pointer:
		slice = slice.Elem()
	}
	if slice.Kind() != reflect.Slice || slice.Elem().Kind() == reflect.Uint8 {
		return field{}, nil, fmt.Errorf("%w: Has needs a slice of elements, and column %q is a %v", contracts.ErrInvalid, f.column, f.typ)
	}
	element = field{name: f.name + "[i]", column: f.column, typ: slice.Elem(), grain: f.grain}
	if element.codec, err = codecFor(element.typ); err != nil {
		return field{}, nil, fmt.Errorf("%w: Has cannot test the elements of column %q: %w", contracts.ErrInvalid, f.column, err)
	}
	return element, slice, nil
}

// has returns the condition, but for its column, that a slice field holds a value.
func (f *field) has(value any) (adapters.Condition, error) {
	element, slice, err := f.elementField()
	if err != nil {
		return adapters.Condition{}, err
	}
	given, alone := reflect.Indirect(reflect.ValueOf(value)), reflect.MakeSlice(slice, 1, 1)
	convert := element.operand
	switch {
	case element.decimal:
		convert = element.decimalOperand
	case element.typ.Kind() == reflect.Interface && given.IsValid():
		convert = encodeJSON
	}
	v, err := convert(given)
	if err == nil && (v.IsNull() || v == jsonNull) {
		err = errors.New("is NULL, which equals no element")
	}
	if err != nil {
		return adapters.Condition{}, f.badOperand(value, err)
	}
	if element.set(v, alone.Index(0)) != nil { // as with 300 for an int8
		return adapters.Condition{Op: query.OpOr}, nil //nolint:nilerr // a value that no element can hold matches nothing
	}
	list, err := f.spellList(alone)
	return adapters.Condition{Op: query.OpHas, Values: []adapters.Value{v, list}, Decimal: element.decimal}, err
}

// spellList encodes a slice of one element. It must come out as a JSON array of one scalar, or in braces as lib/pq's arrays do.
func (f *field) spellList(alone reflect.Value) (adapters.Value, error) {
	c, err := codecFor(alone.Type())
	var list adapters.Value
	if err == nil {
		list, err = c.encode(alone)
	}
	if err != nil {
		return list, f.badOperand(alone.Index(0).Interface(), err)
	}
	var elements []json.RawMessage
	switch text := list.Text(); {
	case json.Unmarshal([]byte(text), &elements) == nil && len(elements) == 1:
		if strings.IndexByte("[{", elements[0][0]) >= 0 {
			return list, fmt.Errorf("%w: Has needs single values, and the elements of column %q are lists or objects", contracts.ErrInvalid, f.column)
		}
		return adapters.JSON("[" + string(elements[0]) + "]"), nil
	case strings.HasPrefix(text, "{") && strings.HasSuffix(text, "}") && !json.Valid([]byte(text)):
		return adapters.Text(text), nil
	}
	return list, fmt.Errorf("%w: Has cannot read the form in which %v stores column %q", contracts.ErrNotSupported, f.typ, f.column)
}
