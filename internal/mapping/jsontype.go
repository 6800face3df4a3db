package mapping

import (
	"cmp"
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
)

var (
	jsonMarshaler   = reflect.TypeFor[json.Marshaler]()
	jsonUnmarshaler = reflect.TypeFor[json.Unmarshaler]()
	textMarshaler   = reflect.TypeFor[encoding.TextMarshaler]()
	textUnmarshaler = reflect.TypeFor[encoding.TextUnmarshaler]()
)

// hasMarshaler reports whether encoding/json calls a method to write the type.
// It finds one with a pointer receiver only where the value has an address.
func hasMarshaler(t reflect.Type, addressable bool) bool {
	if addressable {
		t = reflect.PointerTo(t)
	}
	return t.Implements(jsonMarshaler) || t.Implements(textMarshaler)
}

func hasUnmarshaler(t reflect.Type) bool {
	return hasMethods(t, jsonUnmarshaler) || hasMethods(t, textUnmarshaler)
}

// jsonShape is what the check of a value needs to know of its type.
type jsonShape struct {
	marshals bool
	fields   []jsonField
}

// jsonField is a field that encoding/json writes.
type jsonField struct {
	reflect.StructField
	name     string
	optional bool // it is left out if empty or zero
}

var jsonShapes sync.Map // reflect.Type to *jsonShape

func shapeOf(t reflect.Type) *jsonShape {
	known, _ := jsonShapes.Load(t)
	if shape, ok := known.(*jsonShape); ok {
		return shape
	}
	shape := &jsonShape{marshals: hasMarshaler(t, true)}
	if t.Kind() == reflect.Struct {
		for sf := range t.Fields() {
			if sf.Tag.Get("json") != "-" && (sf.IsExported() || sf.Anonymous && pointee(sf.Type).Kind() == reflect.Struct) {
				name, options, _ := strings.Cut(sf.Tag.Get("json"), ",")
				shape.fields = append(shape.fields, jsonField{sf, cmp.Or(name, sf.Name), strings.Contains(options, "omit")})
			}
		}
	}
	jsonShapes.Store(t, shape)
	return shape
}

// isInlined reports whether encoding/json writes a field's members in place of the field.
func isInlined(sf reflect.StructField) bool {
	name, _, _ := strings.Cut(sf.Tag.Get("json"), ",")
	return sf.Anonymous && name == "" && pointee(sf.Type).Kind() == reflect.Struct
}

// hasJSONFields reports whether a struct has any exported field for encoding/json to write.
func hasJSONFields(t reflect.Type) bool {
	return slices.ContainsFunc(reflect.VisibleFields(t), func(sf reflect.StructField) bool {
		return sf.IsExported() && sf.Tag.Get("json") != "-" && !isInlined(sf)
	})
}

// jsonUse is a type, and whether its values have an address where they stand.
type jsonUse struct {
	typ         reflect.Type
	addressable bool
}

var soundJSONTypes sync.Map // a set of jsonUse

// checkJSONType refuses a type that encoding/json cannot write and read back, or would empty in silence.
func checkJSONType(t reflect.Type, addressable bool) error {
	use := jsonUse{t, addressable}
	if _, sound := soundJSONTypes.Load(use); sound {
		return nil
	}
	err := jsonTypeCheck{}.check(t, addressable)
	if err == nil {
		soundJSONTypes.Store(use, true)
	}
	return err
}

// jsonTypeCheck holds the types already met, since a type may contain itself.
type jsonTypeCheck map[jsonUse]bool

func (seen jsonTypeCheck) check(t reflect.Type, addressable bool) error {
	if seen[jsonUse{t, addressable}] {
		return nil
	}
	seen[jsonUse{t, addressable}] = true
	if t.Kind() != reflect.Pointer && t.Kind() != reflect.Interface {
		if settled, err := checkMarshaler(t, addressable); settled {
			return err
		}
	}
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return seen.check(t.Elem(), true)
	case reflect.Array:
		return seen.check(t.Elem(), addressable)
	case reflect.Map:
		if !isJSONKey(t.Key()) {
			return fmt.Errorf("%v cannot be the key of a JSON object", t.Key())
		}
		return seen.check(t.Elem(), false)
	case reflect.Struct:
		if t.NumField() > 0 && !hasJSONFields(t) {
			return fmt.Errorf("%v has no exported fields and no MarshalJSON with UnmarshalJSON, so its JSON would be empty", t)
		}
		return seen.checkFields(t, addressable, map[string]int{}, []reflect.Type{t})
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return fmt.Errorf("%v is an interface, so the type to read back is unknown", t)
		}
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.Uintptr, reflect.UnsafePointer:
		return fmt.Errorf(`%v is not supported; tag the field db:"-" to leave it out`, t)
	default:
	}
	return nil
}

// checkMarshaler settles the types that write their own JSON.
func checkMarshaler(t reflect.Type, addressable bool) (settled bool, err error) {
	marshals := func(t reflect.Type) bool { return hasMarshaler(t, true) }
	switch {
	case !marshals(t):
		return false, nil
	case !hasMarshaler(t, addressable):
		return true, fmt.Errorf("%v marshals only through a pointer, which it lacks in a map or an interface; use *%[1]v", t)
	case borrows(t, marshals, marshalSample):
		return true, fmt.Errorf("%v gets its marshaller from a field that it embeds, which leaves out its other fields", t)
	case hasUnmarshaler(t):
		return true, nil
	}
	// A marshaller alone is sound if it only adds to what the default reads.
	sample := reflect.New(t).Elem()
	fill(sample, sampleDepth)
	if text, ok := marshalSample(sample).(string); ok && json.Unmarshal([]byte(text), reflect.New(t).Interface()) != nil {
		return true, fmt.Errorf("%v has a marshaller but no unmarshaller, so it could not be read back", t)
	}
	return false, nil
}

// checkFields checks the last struct in a chain of inlined ones. depths holds how deep each name was met.
func (seen jsonTypeCheck) checkFields(t reflect.Type, addressable bool, depths map[string]int, chain []reflect.Type) error {
	for _, sf := range shapeOf(t).fields {
		inner, isPointer := pointee(sf.Type), sf.Type.Kind() == reflect.Pointer
		name, inlined := sf.name, isInlined(sf.StructField)
		var err error
		switch {
		case !sf.IsExported() && isPointer:
			err = fmt.Errorf("%v embeds %v, which is unexported and cannot be allocated", t, sf.Type)
		case inlined && slices.Contains(chain, inner):
			err = fmt.Errorf("%v embeds itself", inner)
		case inlined && hasMarshaler(inner, true) && !hasJSONFields(inner):
			err = fmt.Errorf("%v embeds %v, whose marshaller is then not used; give the field a name", t, inner)
		case inlined:
			err = seen.checkFields(inner, addressable || isPointer, depths, append(slices.Clip(chain), inner))
		case depths[name] == len(chain):
			err = fmt.Errorf("%v has two fields named %q in JSON, and encoding/json drops both", chain[0], name)
		default:
			if depths[name] == 0 || len(chain) < depths[name] {
				depths[name] = len(chain)
			}
			err = seen.check(sf.Type, addressable)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func isJSONKey(t reflect.Type) bool {
	zero := reflect.Zero(t)
	if t.Implements(textMarshaler) && t.Kind() != reflect.String {
		return hasMethods(t, textUnmarshaler)
	}
	return t.Kind() == reflect.String || zero.CanInt() || zero.CanUint()
}
