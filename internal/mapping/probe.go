package mapping

import (
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters"
)

// sampleDepth ends the filling of a recursive type.
const sampleDepth = 4

var sampleTime = time.Date(2001, time.February, 3, 4, 5, 6, 0, time.UTC)

// probeValuer finds a Valuer's kind, which its type does not state, by trying
// it: on the zero value, a valid one, a filled one, and whatever its Scan accepts.
// Columns are created from the answer, so the order of the tries never changes.
func probeValuer(t reflect.Type) (valuer, error) {
	fresh := func() reflect.Value { return reflect.New(t).Elem() }
	filled := fresh()
	fill(filled, sampleDepth)
	samples := []reflect.Value{fresh(), markValid(fresh()), filled}
	for _, raw := range []any{
		int64(1), 1.5, true, sampleTime, "1", []byte("1"), "{}", []byte("{}"), "[]", []byte("[]"),
		nilUUID, sampleTime.Format(time.RFC3339), sampleTime.Format(time.DateOnly), "127.0.0.1",
	} {
		if sample := fresh(); callScan(sample, raw) == nil {
			samples = append(samples, sample)
		}
	}

	if !slices.ContainsFunc(samples, givesValue) {
		samples = append(samples, enumSample(t)...)
	}

	c := valuer{scansNull: callScan(fresh(), nil) == nil}
	for i, sample := range samples {
		raw, err := callValue(sample)
		if err != nil {
			continue
		}
		if !driver.IsValue(raw) {
			return c, fmt.Errorf("%v gives %T from Value, which is not a driver.Value", t, raw)
		}
		v, err := driverValue(raw)
		if err != nil || v.IsNull() {
			c.zeroIsNull = c.zeroIsNull || i == 0 && err == nil
			continue
		}
		c.kind, c.asBytes = v.Kind(), v.Kind() == adapters.KindBytes
		if id, err := uuidValue(v.Text()); err == nil && id.Text() == raw && t.Kind() != reflect.String {
			c.kind = adapters.KindUUID
		} else if valueIsJSON(filled) {
			c.kind = adapters.KindJSON
		}
		c.probeScan(samples)
		return c, nil
	}

	// A type that validates may refuse every sample. A wrong guess is caught when a value
	// is encoded. There is no guess for an integer, which is stored by name as often as not.
	plain, ok := scalarCodec(t)
	if !ok || plain.kind == adapters.KindInt {
		return c, fmt.Errorf("the Value method of %v gave nothing for the zero value or any sample, so its column's type is unknown", t)
	}
	c.kind, c.asBytes = plain.kind, plain.kind == adapters.KindBytes
	return c, nil
}

func givesValue(sample reflect.Value) bool {
	raw, err := callValue(sample)
	return err == nil && raw != nil
}

// enumSample looks among the numbers that enums use for one that the type is, or scans.
func enumSample(t reflect.Type) []reflect.Value {
	const highest = 10000
	sample := reflect.New(t).Elem()
	for n := range int64(highest + 1) {
		for _, number := range []int64{n, -n} {
			if sample.SetZero(); sample.CanInt() || sample.CanUint() {
				sample.Set(reflect.ValueOf(number).Convert(t))
			} else if callScan(sample, number) != nil {
				continue
			}
			if givesValue(sample) {
				return []reflect.Value{sample}
			}
		}
	}
	return nil
}

// probeScan finds whether Scan wants text as a string or as bytes. A sample that
// gives the zero value's text proves nothing: it comes back if Scan ignores it.
func (c *valuer) probeScan(samples []reflect.Value) {
	place := reflect.New(samples[0].Type()).Elem()
	ignored := []string{"", textOf(place)}
	if callScan(place, struct{}{}) == nil { // given what it does not know, it may still set up an empty value
		ignored = append(ignored, textOf(place))
	}
	for _, bytes := range []bool{c.asBytes, !c.asBytes} {
		for _, sample := range samples {
			if text := textOf(sample); !slices.Contains(ignored, text) && comesBack(adapters.Text(text), bytes, place) {
				c.asBytes, c.proven = bytes, true
				return
			}
		}
	}
}

// markValid sets only a struct's Valid flag. Filling all of it may select a
// special case, such as a time that gives the text "infinity".
func markValid(sample reflect.Value) reflect.Value {
	if sample.Kind() != reflect.Struct {
		return sample
	}
	if sf, ok := sample.Type().FieldByName("Valid"); ok {
		if flag, err := sample.FieldByIndexErr(sf.Index); err == nil {
			fill(flag, 1)
		}
	}
	return sample
}

// valueIsJSON recognises the commonest Valuer, a struct, map or slice whose
// Value is json.Marshal. Its column is then JSON, as its author's table has it.
func valueIsJSON(filled reflect.Value) bool {
	if _, scalar := scalarCodec(filled.Type()); scalar {
		return false
	}
	raw, err := callValue(filled)
	if err != nil {
		return false
	}
	v, err := driverValue(raw)
	text := v.Text()
	return err == nil && len(text) > len("{}") && strings.ContainsAny(text[:1], "{[") && marshalSample(filled) == text
}

func marshalSample(sample reflect.Value) any {
	var text []byte
	err := guard(func() (err error) {
		text, err = json.Marshal(sample.Addr().Interface())
		return err
	})
	if err != nil {
		return nil
	}
	return string(text)
}

func borrowsValuer(t reflect.Type) bool {
	lends := func(t reflect.Type) bool { return hasMethods(t, valuerType) || hasMethods(t, scannerType) }
	return borrows(t, lends, func(sample reflect.Value) any {
		if !hasMethods(sample.Type(), valuerType) {
			return true
		}
		raw, err := callValue(sample)
		if err != nil {
			return nil
		}
		return []any{raw} // NULL is an output too
	})
}

// borrows reports whether a struct has an embedded field's method promoted to
// it, which knows nothing of the other fields. Reflection does not tell promoted
// methods from declared ones, so it looks whether those fields change the
// output, which is nil where the method fails.
func borrows(t reflect.Type, lends func(reflect.Type) bool, output func(sample reflect.Value) any) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	fields := slices.Collect(t.Fields())
	lender := slices.IndexFunc(fields, func(sf reflect.StructField) bool { return sf.Anonymous && lends(pointee(sf.Type)) })
	if lender < 0 {
		return false
	}
	bare, full := reflect.New(t).Elem(), reflect.New(t).Elem()
	for i, sf := range fields {
		if i == lender {
			fill(bare.Field(i), sampleDepth)
		} else if sf.Tag.Get("db") == "-" || sf.Tag.Get("json") == "-" {
			continue
		}
		fill(full.Field(i), sampleDepth)
	}
	without := output(bare)
	if without == nil {
		return false
	}
	if !reflect.DeepEqual(bare.Interface(), full.Interface()) && reflect.DeepEqual(without, output(full)) {
		return true
	}
	// The embedded field may have borrowed the method in its turn.
	inner := reflect.New(fields[lender].Type).Elem()
	fill(inner, sampleDepth)
	return borrows(inner.Type(), lends, output) && reflect.DeepEqual(without, output(inner))
}

// fill sets all that reflection can set in a zero place to something other than zero.
func fill(place reflect.Value, depth int) {
	t := place.Type()
	switch {
	case depth == 0:
	case t.Kind() == reflect.Struct && !t.ConvertibleTo(timeType):
		for i := range t.NumField() {
			fill(place.Field(i), depth-1)
		}
	case !place.CanSet():
	case t.Kind() == reflect.Struct:
		*timeIn(place) = sampleTime
	case t.Kind() == reflect.Bool:
		place.SetBool(true)
	case place.CanInt(), place.CanUint(), place.CanFloat():
		place.Set(reflect.ValueOf(1).Convert(t))
	case t.Kind() == reflect.String, t.Kind() == reflect.Interface && t.NumMethod() == 0:
		place.Set(reflect.ValueOf("1").Convert(t))
	case t.Kind() == reflect.Pointer:
		place.Set(reflect.New(t.Elem()))
		fill(place.Elem(), depth-1)
	case t.Kind() == reflect.Slice:
		place.Set(reflect.MakeSlice(t, 1, 1))
		fill(place.Index(0), depth-1)
	case t.Kind() == reflect.Array && t.Len() > 0:
		fill(place.Index(0), depth-1)
	case t.Kind() == reflect.Map:
		key, elem := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
		fill(key, depth-1)
		fill(elem, depth-1)
		place.Set(reflect.MakeMap(t))
		place.SetMapIndex(key, elem)
	}
}
