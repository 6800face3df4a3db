package mapping

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
)

// encoding/json reads a number into an interface as a float64, which would
// round a 64-bit identifier. Such a number is read as a json.Number instead.

// hasLongNumber reports whether text may hold a number with more digits than every float64 keeps.
func hasLongNumber(text string) bool {
	const keptDigits = 15
	digits := 0
	for i := range len(text) {
		if c := text[i]; '0' <= c && c <= '9' {
			if digits++; digits > keptDigits {
				return true
			}
		} else if c != '.' {
			digits = 0
		}
	}
	return false
}

// restoreFloats turns each json.Number in an interface into a float64, where that loses nothing.
func restoreFloats(place reflect.Value) {
	if place.Kind() != reflect.Struct && !place.CanSet() || hasUnmarshaler(place.Type()) {
		return
	}
	switch place.Kind() {
	case reflect.Interface:
		if number, ok := place.Interface().(json.Number); ok {
			f, err := number.Float64()
			if err == nil && significand(string(number)) == significand(strconv.FormatFloat(f, 'e', -1, 64)) {
				place.Set(reflect.ValueOf(f))
			}
		} else if !place.IsNil() {
			restoreFloats(addressOf(place.Elem()).Elem()) // a map or a slice, whose copy shares its elements
		}
	case reflect.Pointer:
		if !place.IsNil() {
			restoreFloats(place.Elem())
		}
	case reflect.Struct:
		for i := range place.NumField() {
			restoreFloats(place.Field(i))
		}
	case reflect.Slice, reflect.Array:
		for i := range place.Len() {
			restoreFloats(place.Index(i))
		}
	case reflect.Map:
		for key, elem := range place.Seq2() {
			elem = addressOf(elem).Elem()
			restoreFloats(elem)
			place.SetMapIndex(key, elem)
		}
	default:
	}
}

// significand returns a decimal number's significant digits.
func significand(number string) string {
	digits, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(digits, ".", "", 1), "-0")
}
