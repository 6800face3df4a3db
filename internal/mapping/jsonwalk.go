package mapping

import (
	"errors"
	"fmt"
	"reflect"
	"time"
)

// maxJSONSteps ends a cycle of pointers and interfaces, which adds no nesting to the JSON.
const maxJSONSteps = 10 * maxJSONDepth

// jsonWalk checks a value before encoding/json sees it, which would replace
// invalid UTF-8 in silence and write a shared value once for each path to it.
type jsonWalk struct {
	// room is the limit less the bytes that the JSON so far takes at the least.
	// It bounds the walk's time.
	room int
}

// jsonLevel says where a value stands.
type jsonLevel struct {
	depth, steps int
	// custom means inside a type with a marshaller, which may have its own way to write any number.
	custom bool
}

func (w *jsonWalk) check(v reflect.Value, at jsonLevel) error {
	if at.steps++; at.steps > maxJSONSteps || at.depth > maxJSONDepth {
		return errTooDeep
	}
	if w.room < 0 {
		return errTooLarge
	}
	switch v.Kind() {
	case reflect.Pointer:
		return w.check(v.Elem(), at)
	case reflect.Interface:
		if !v.IsNil() && !at.custom {
			if err := checkJSONType(v.Elem().Type(), false); err != nil {
				return fmt.Errorf("cannot be stored: %w", err)
			}
		}
		return w.check(v.Elem(), at)
	case reflect.Struct:
		return w.checkStruct(v, at)
	case reflect.Slice, reflect.Array:
		return w.checkElements(v, at)
	case reflect.Map:
		return w.checkMap(v, at)
	case reflect.String:
		w.room -= v.Len()
		return unlessMarshalled(v, false, checkText(v.String()))
	case reflect.Float32, reflect.Float64:
		_, err := encodeFloat(v)
		return unlessMarshalled(v, at.custom, err)
	case reflect.Uint, reflect.Uint64:
		_, err := encodeUint(v)
		return unlessMarshalled(v, at.custom, err)
	default:
		return nil
	}
}

// unlessMarshalled drops a scalar's fault if a marshaller decides how it is written.
func unlessMarshalled(v reflect.Value, custom bool, fault error) error {
	if fault == nil || custom || shapeOf(v.Type()).marshals {
		return nil
	}
	return fault
}

func (w *jsonWalk) checkStruct(v reflect.Value, at jsonLevel) error {
	if v.Type() == timeType && v.CanInterface() {
		return checkJSONTime(*timeIn(v))
	}
	shape := shapeOf(v.Type())
	at.custom = at.custom || shape.marshals
	for i := range shape.fields {
		sf := &shape.fields[i]
		member, inner := v.Field(sf.Index[0]), at
		if !sf.Anonymous {
			inner.depth++
		}
		if !sf.Anonymous && (!sf.optional && !at.custom || !member.IsZero()) {
			w.room -= len(sf.name) + len(`"":,`)
		}
		if err := w.check(member, inner); err != nil {
			return err
		}
	}
	return nil
}

func checkJSONTime(t time.Time) error {
	if _, offset := t.Zone(); offset%60 != 0 {
		return errors.New("is a time whose zone offset has seconds, which JSON would drop; convert it to UTC")
	}
	_, err := timeValue(t)
	return err
}

func (w *jsonWalk) checkElements(v reflect.Value, at jsonLevel) error {
	at.depth++
	at.custom = at.custom || shapeOf(v.Type()).marshals
	if v.Type().Elem().Kind() == reflect.Uint8 {
		if w.room -= v.Len(); w.room < 0 {
			return errTooLarge
		}
		return nil
	}
	w.room -= min(v.Len(), maxEntityBytes) * len(`0,`)
	for i := range v.Len() {
		if err := w.check(v.Index(i), at); err != nil {
			return err
		}
	}
	return nil
}

func (w *jsonWalk) checkMap(v reflect.Value, at jsonLevel) error {
	at.depth++
	at.custom = at.custom || shapeOf(v.Type()).marshals
	w.room -= v.Len() * len(`"":0,`)
	for entries := v.MapRange(); entries.Next(); {
		if err := w.check(entries.Key(), at); err != nil {
			return err
		}
		if err := w.check(entries.Value(), at); err != nil {
			return err
		}
	}
	return nil
}
