package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
)

// codec converts between one Go type and one kind of value.
type codec struct {
	kind     adapters.Kind
	nullable bool
	max      int64
	float32  bool
	decimal  bool
	ip, mac  bool
	duration bool
	// address means a netip.Addr or, with prefix, a netip.Prefix.
	address, prefix bool
	// list is the slice or array type whose JSON is stored, if any.
	list reflect.Type
	// span is the pgtype.Range whose JSON is stored, if any.
	span   reflect.Type
	encode encoder
	// grained is nil unless the type holds times or durations. It returns an encode that fits them to a column.
	grained func(grain) encoder
	// decode fills a zero place. It is called through set.
	decode func(v adapters.Value, place reflect.Value) error
}

// encoder returns the value in a place. Its error is a phrase that follows the field's name, such as "is NaN".
type encoder = func(place reflect.Value) (adapters.Value, error)

// set decodes a value, if it is of the codec's kind or a NULL that the type can hold.
func (c *codec) set(v adapters.Value, place reflect.Value) error {
	switch {
	case v.Kind() == c.kind, v.IsNull() && c.nullable:
		return c.decode(v, place)
	case v.IsNull():
		return errors.New("it is NULL; use a pointer or a sql.Null type")
	}
	return fmt.Errorf("it holds %v, not %v", v.Kind(), c.kind)
}

var codecs sync.Map // reflect.Type to codec

// codecFor returns a type's codec, or why the type cannot be stored.
func codecFor(t reflect.Type) (codec, error) {
	known, _ := codecs.Load(t)
	if c, ok := known.(codec); ok {
		return c, nil
	}
	c, err := newCodec(t)
	if err == nil {
		codecs.Store(t, c)
	}
	return c, err
}

func newCodec(t reflect.Type) (codec, error) {
	switch {
	case t.Kind() == reflect.Pointer:
		return pointerCodec(t)
	case isNullStruct(t):
		return nullStructCodec(t)
	case t != uuidType && (hasMethods(t, valuerType) || hasMethods(t, scannerType)):
		return valuerCodec(t)
	}
	if c, ok := scalarCodec(t); ok {
		return c, nil
	}
	return jsonCodec(t)
}

// isOneValue reports whether an embedded struct is a column, and not a group of columns.
func isOneValue(t reflect.Type) bool {
	if hasMethods(t, valuerType) || hasMethods(t, scannerType) {
		return !borrowsValuer(t)
	}
	return isTime(t) || hasMarshaler(t, true) && !hasJSONFields(t)
}

// hasMethods reports whether a type implements an interface, by value or by pointer.
func hasMethods(t, iface reflect.Type) bool { return reflect.PointerTo(t).Implements(iface) }

// addressOf returns a pointer to a value, or to a copy if it has no address.
func addressOf(place reflect.Value) reflect.Value {
	if place.CanAddr() {
		return place.Addr()
	}
	pointer := reflect.New(place.Type())
	pointer.Elem().Set(place)
	return pointer
}

// isNullStruct recognises sql.NullString, sql.Null[T] and their like: a value, then Valid.
func isNullStruct(t reflect.Type) bool {
	return t == reflect.TypeFor[uuid.NullUUID]() || t.PkgPath() == "database/sql" && strings.HasPrefix(t.Name(), "Null")
}

func pointerCodec(t reflect.Type) (codec, error) {
	return optionalCodec(t, t.Elem(),
		func(place reflect.Value) (reflect.Value, bool) { return place.Elem(), !place.IsNil() },
		func(place reflect.Value) reflect.Value {
			place.Set(reflect.New(t.Elem()))
			return place.Elem()
		})
}

func nullStructCodec(t reflect.Type) (codec, error) {
	return optionalCodec(t, t.Field(0).Type,
		func(place reflect.Value) (reflect.Value, bool) { return place.Field(0), place.Field(1).Bool() },
		func(place reflect.Value) reflect.Value {
			place.Field(1).SetBool(true)
			return place.Field(0)
		})
}

// optionalCodec adds NULL to the codec of elem. get returns the element if
// there is one, and put makes room for it.
func optionalCodec(t, elem reflect.Type, get func(reflect.Value) (reflect.Value, bool), put func(reflect.Value) reflect.Value) (codec, error) {
	if elem.Kind() == reflect.Pointer {
		return codec{}, fmt.Errorf("%v has two ways to be absent, and a column has one NULL", t)
	}
	inner, err := codecFor(elem)
	if err != nil {
		return codec{}, err
	}
	c := inner
	c.nullable = true
	optional := func(encode encoder) encoder {
		return func(place reflect.Value) (adapters.Value, error) {
			element, present := get(place)
			if !present {
				return adapters.Value{}, nil
			}
			v, err := encode(element)
			if err == nil && (v.IsNull() || v == jsonNull) {
				err = fmt.Errorf("is set to a %v that is NULL, and would be read back as unset", elem)
			}
			return v, err
		}
	}
	if c.encode = optional(inner.encode); inner.grained != nil {
		c.grained = func(g grain) encoder { return optional(inner.grained(g)) }
	}
	c.decode = func(v adapters.Value, place reflect.Value) error {
		if v.IsNull() {
			return nil
		}
		return inner.decode(v, put(place))
	}
	return c, nil
}
