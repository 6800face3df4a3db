package mapping

import (
	"fmt"
	"reflect"

	"github.com/repokit/repokit/adapters"
)

// maxDimensions ends the description of a slice type that contains itself.
const maxDimensions = 6

// describe returns what a column says of its field's type, which is nested in so many slices.
func (c *codec) describe(depth int) adapters.Column {
	return adapters.Column{
		Kind: c.kind, Nullable: c.nullable, Max: c.max, Float32: c.float32, Decimal: c.decimal, IP: c.ip, MAC: c.mac,
		Duration: c.duration, Address: c.address, Prefix: c.prefix, Elements: elementsOf(c.list, depth), Bounds: boundsOf(c.span),
	}
}

// elementsOf returns nil unless the type is a slice or an array whose elements could be fields.
func elementsOf(t reflect.Type, depth int) *adapters.Elements {
	if t == nil || depth >= maxDimensions {
		return nil
	}
	element, err := codecFor(t.Elem())
	if err != nil {
		return nil
	}
	l := list{t, element}
	return &adapters.Elements{Column: element.describe(depth + 1), Split: l.split, Join: l.join}
}

// list converts between the JSON of a slice or an array and the values of its
// elements. It goes through the Go type, since only that knows an element's JSON.
type list struct {
	typ     reflect.Type
	element codec
}

func (l list) split(whole adapters.Value) ([]adapters.Value, error) {
	place := reflect.New(l.typ).Elem()
	if err := decodeJSON(whole, place); err != nil {
		return nil, err
	}
	return l.values(place)
}

func (l list) values(place reflect.Value) ([]adapters.Value, error) {
	values := make([]adapters.Value, place.Len())
	for i := range values {
		v, err := l.element.encode(place.Index(i))
		if err != nil {
			return nil, fmt.Errorf("element %d %w", i, err)
		}
		values[i] = v
	}
	return values, nil
}

func (l list) join(values []adapters.Value) (adapters.Value, error) {
	place := reflect.New(l.typ).Elem()
	if l.typ.Kind() == reflect.Slice {
		place.Set(reflect.MakeSlice(l.typ, len(values), len(values)))
	} else if len(values) != place.Len() {
		return adapters.Value{}, fmt.Errorf("it has %d elements", len(values))
	}
	for i, v := range values {
		if err := l.element.set(v, place.Index(i)); err != nil {
			return adapters.Value{}, fmt.Errorf("element %d: %w", i, err)
		}
	}
	return encodeJSON(place)
}
