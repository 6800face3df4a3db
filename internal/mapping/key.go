package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

const (
	maxKeyBytes = 1024
	nilUUID     = "00000000-0000-0000-0000-000000000000"
)

// compileKey moves the key's fields to the front, and checks the key type against them.
func (m *Mapping) compileKey() error {
	tagged := slices.ContainsFunc(m.fields, func(f field) bool { return f.tags.key })
	var key, rest []field
	for _, f := range m.fields {
		if !f.tags.key && (tagged || f.name != "ID") {
			rest = append(rest, f)
			continue
		}
		if !f.fitsKey() {
			return fmt.Errorf("field %s cannot be a key: it is %v, not a string, bytes, an integer, a UUID, a time or an address", f.name, f.typ)
		}
		if slices.ContainsFunc(key, func(other field) bool { return other.name == f.name }) {
			return fmt.Errorf(`field %s is in two embedded structs; tag only one of them repo:"key"`, f.name)
		}
		f.nullable, f.tags.key = false, true
		key = append(key, f)
	}
	m.fields, m.keyColumns = slices.Concat(key, rest), len(key)
	switch {
	case len(key) == 0:
		return fmt.Errorf(`%v has no key: add a field ID, or tag one repo:"key"`, m.entity)
	case len(key) > 1:
		m.manualKey = true
		return m.compileKeyParts()
	case !m.fields[0].takeKeyType(m.key):
		return fmt.Errorf("the key type is %v, but key field %s is %v; use %v", m.key, key[0].name, key[0].typ, key[0].keyType())
	}
	m.manualKey = !slices.Contains(generatedKinds, key[0].kind) || !m.holdsGeneratedKey()
	return nil
}

// generatedKinds are those of the keys that can be generated.
var generatedKinds = []adapters.Kind{adapters.KindInt, adapters.KindText, adapters.KindUUID}

func (f *field) fitsKey() bool {
	fits := slices.Contains(generatedKinds, f.kind) || f.kind == adapters.KindTime || f.kind == adapters.KindBytes || f.address
	return fits && f.keyType().Comparable() && f.typ.Kind() != reflect.Pointer && !isNullStruct(f.typ)
}

// keyType returns the usual type of the field in a key. Slices cannot be compared, so a string stands for one of bytes.
func (f *field) keyType() reflect.Type {
	if f.typ.Kind() == reflect.Slice && f.kind == adapters.KindBytes && !f.ip && !hasMethods(f.typ, valuerType) {
		return reflect.TypeFor[string]()
	}
	return f.typ
}

// takeKeyType reports whether a type can stand for the field in a key. For a slice of bytes it is a string or an array of bytes.
func (f *field) takeKeyType(t reflect.Type) bool {
	switch {
	case f.keyType() == f.typ:
		return t == f.typ
	case t.Kind() == reflect.String:
		encode := func(place reflect.Value) (adapters.Value, error) { return adapters.Bytes([]byte(place.String())), nil }
		f.asKey = &codec{kind: f.kind, encode: encode, decode: decodeText}
	case t.Kind() == reflect.Array && t.Elem() == f.typ.Elem():
		f.asKey = &codec{kind: f.kind, encode: encodeByteArray, decode: decodeByteArray}
	}
	return f.asKey != nil
}

func (f *field) keyCodec() *codec {
	if f.asKey != nil {
		return f.asKey
	}
	return &f.codec
}

func (m *Mapping) compileKeyParts() error {
	for i := range m.keyColumns {
		f := &m.fields[i]
		var part reflect.StructField
		if m.key.Kind() == reflect.Struct {
			part, _ = m.key.FieldByName(f.name)
		}
		if len(part.Index) != 1 || !f.takeKeyType(part.Type) {
			return fmt.Errorf("the key has several fields, so the key type %v must be a struct with field %s %v", m.key, f.name, f.keyType())
		}
		m.keyParts = append(m.keyParts, part.Index[0])
	}
	for i := range m.key.NumField() {
		if !slices.Contains(m.keyParts, i) {
			return fmt.Errorf(`field %s of the key type %v is not tagged repo:"key" in %v`, m.key.Field(i).Name, m.key, m.entity)
		}
	}
	return nil
}

// holdsGeneratedKey is false for a Scanner that refuses or alters a generated
// key: the entity would be stored under a key that its owner cannot name.
func (m *Mapping) holdsGeneratedKey() bool {
	sample, ok := m.NewKey()
	if !ok {
		sample = adapters.Int(1)
	}
	f, place := &m.fields[0], reflect.New(m.key).Elem()
	if f.set(sample, place) != nil {
		return false
	}
	back, err := f.encode(place)
	return err == nil && back == sample
}

// KeyOf writes an entity's key into one of the right length.
func (m *Mapping) KeyOf(entity any, into adapters.Key) (err error) {
	root := reflect.ValueOf(entity).Elem()
	for i := range m.keyColumns {
		if into[i], err = m.fields[i].read(root); err != nil {
			return err
		}
	}
	return m.checkKey(into)
}

// EncodeKey writes a value of the key type into a key of the right length.
func (m *Mapping) EncodeKey(key any, into adapters.Key) (err error) {
	if reflect.TypeOf(key) != m.key {
		return fmt.Errorf("%w: the key is %T, not %v", contracts.ErrInvalid, key, m.key)
	}
	whole := reflect.ValueOf(key)
	for i := range m.keyColumns {
		if into[i], err = m.fields[i].keyCodec().encode(m.keyPart(whole, i)); err != nil {
			return m.fields[i].invalid(err)
		}
	}
	return m.checkKey(into)
}

// DecodeKey returns a key as a value of the key type, or nil if it does not fit.
func (m *Mapping) DecodeKey(key adapters.Key) any {
	if len(key) != m.keyColumns {
		return nil
	}
	whole := reflect.New(m.key).Elem()
	for i, v := range key {
		if m.fields[i].keyCodec().set(v, m.keyPart(whole, i)) != nil {
			return nil
		}
	}
	return whole.Interface()
}

func (m *Mapping) keyPart(whole reflect.Value, column int) reflect.Value {
	if m.keyParts == nil {
		return whole
	}
	return whole.Field(m.keyParts[column])
}

func (m *Mapping) checkKey(key adapters.Key) error {
	total := 0
	for i, v := range key {
		if v.IsNull() {
			return m.fields[i].invalid(errors.New("is NULL, which a key cannot be"))
		}
		if total += size(v); total > maxKeyBytes {
			return m.fields[i].invalid(errors.New("takes the key past the limit of 1,024 bytes"))
		}
	}
	return nil
}

// NewKey returns a fresh UUIDv7 for a key of one text or UUID field. For any
// other it returns false: the next integer is the store's to give.
func (m *Mapping) NewKey() (adapters.Value, bool) {
	kind := m.fields[0].kind
	if m.keyColumns > 1 || kind == adapters.KindInt {
		return adapters.Value{}, false
	}
	// NewV7 fails only with its source of randomness, and crypto/rand never returns an error.
	text := uuid.Must(uuid.NewV7()).String()
	if kind == adapters.KindUUID {
		return adapters.UUID(text), true
	}
	return adapters.Text(text), true
}

// IsZeroKey reports whether a key is to be generated: it is a single field that
// is 0, "" or the nil UUID, and that can hold a generated key.
func (m *Mapping) IsZeroKey(key adapters.Key) bool {
	return !m.manualKey && (key[0].IsZero() || key[0] == adapters.UUID(nilUUID))
}

// SetKey sets a key of one field. NULL sets the zero value.
func (m *Mapping) SetKey(entity any, v adapters.Value) {
	m.fields[0].replace(reflect.ValueOf(entity).Elem(), v)
}
