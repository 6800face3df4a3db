package mapping

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/repokit/repokit/adapters"
)

func (m *Mapping) compileToken() error {
	for i := range m.fields {
		f := &m.fields[i]
		switch {
		case !f.tags.token:
			continue
		case m.token != nil:
			return fmt.Errorf("field %s is a second token, after field %s", f.name, m.fields[m.token.Column].name)
		case i < m.keyColumns:
			return fmt.Errorf("field %s cannot be both a key and the token", f.name)
		}
		if f.kind == adapters.KindTime {
			f.codec, m.token = timeTokenCodec(f.codec), &adapters.Token{Column: i, Unset: adapters.Time(time.Unix(0, 0))}
			continue
		}
		// The library owns a token's values, so a Valuer has no say in them.
		f.codec, _ = scalarCodec(f.typ)
		m.token = &adapters.Token{Column: i, Unset: adapters.Int(-1), Max: f.max}
		switch kind := f.typ.Kind(); {
		case kind == reflect.String:
			m.token.Unset = adapters.Text("0")
		case kind == reflect.Int32, kind == reflect.Int64, kind == reflect.Int:
		case kind != reflect.Uint32 && kind != reflect.Uint64 && kind != reflect.Uint:
			return fmt.Errorf("field %s cannot be the token: it is %v, not a string, a time or a 32- or 64-bit integer", f.name, f.typ)
		case f.typ.Bits() == 32:
			m.token.Unset = adapters.Int(math.MaxUint32)
		default:
			f.codec = allBitsAsMinusOne(f.codec)
		}
	}
	if m.token != nil {
		return nil
	}
	return m.refuseBuried("token", func(t tags) bool { return t.token })
}

// timeTokenCodec never cuts a token, which has to match the stored one exactly. It
// gives NULL as the zero time, because a write that expects NULL is not checked at all.
func timeTokenCodec(plain codec) codec {
	zero := adapters.Time(time.Time{})
	return codec{
		kind: adapters.KindTime,
		encode: func(place reflect.Value) (adapters.Value, error) {
			v, err := plain.encode(place)
			return cmp.Or(v, zero), err
		},
		decode: func(v adapters.Value, place reflect.Value) error {
			if v == zero {
				return nil
			}
			return plain.decode(v, place)
		},
	}
}

// allBitsAsMinusOne lets a uint64 hold the unset token, which no column could hold as 2^64-1.
func allBitsAsMinusOne(plain codec) codec {
	c := plain
	c.encode = func(place reflect.Value) (adapters.Value, error) {
		if place.Uint() == math.MaxUint64 {
			return adapters.Int(-1), nil
		}
		return plain.encode(place)
	}
	c.decode = func(v adapters.Value, place reflect.Value) error {
		if v.Int() == -1 {
			place.SetUint(math.MaxUint64)
			return nil
		}
		return plain.decode(v, place)
	}
	return c
}

// Token returns an entity's token as it stands, or NULL if the type has none.
func (m *Mapping) Token(entity any) (adapters.Value, error) {
	if m.token == nil {
		return adapters.Value{}, nil
	}
	return m.fields[m.token.Column].read(reflect.ValueOf(entity).Elem())
}

// SetToken is the inverse of Token. It does nothing if the type has no token.
func (m *Mapping) SetToken(entity any, v adapters.Value) {
	if m.token != nil {
		m.fields[m.token.Column].replace(reflect.ValueOf(entity).Elem(), v)
	}
}

// DecodeToken returns a token in its field's type, for errors. It is nil for
// NULL and for a type without a token. A stored token that the field cannot
// hold is returned as it is, since nil would say that there is no entity.
func (m *Mapping) DecodeToken(v adapters.Value) any {
	if m.token == nil || v.IsNull() {
		return nil
	}
	f := &m.fields[m.token.Column]
	place := reflect.New(f.typ).Elem()
	if f.set(v, place) != nil {
		return v
	}
	return place.Interface()
}
