package mapping

import (
	"cmp"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/repokit/repokit/adapters"
)

var (
	valuerType  = reflect.TypeFor[driver.Valuer]()
	scannerType = reflect.TypeFor[sql.Scanner]()
)

// valuer converts a type that is a driver.Valuer and a sql.Scanner.
type valuer struct {
	kind adapters.Kind
	// asBytes means that Scan is given text as []byte, and proven that a sample has come back that way.
	asBytes, proven bool
	// scansNull means that Scan takes nil, and zeroIsNull that the zero value gives it.
	scansNull, zeroIsNull bool
	grain                 grain
}

func valuerCodec(t reflect.Type) (codec, error) {
	switch {
	case !hasMethods(t, scannerType):
		return codec{}, fmt.Errorf("%v is a driver.Valuer but no sql.Scanner, so it could not be read back", t)
	case !hasMethods(t, valuerType):
		return codec{}, fmt.Errorf("%v is a sql.Scanner but no driver.Valuer, so it could not be written", t)
	case borrowsValuer(t):
		return codec{}, fmt.Errorf("%v gets Value from a field that it embeds, which leaves out its other fields", t)
	case t.Implements(scannerType) && t.Kind() != reflect.Map:
		return codec{}, fmt.Errorf("the Scan method of %v needs a pointer receiver to set anything", t)
	}
	v, err := probeValuer(t)
	if err != nil {
		return codec{}, err
	}
	c := codec{kind: v.kind, nullable: v.scansNull || v.zeroIsNull, encode: v.encode, decode: v.decode}
	if c.decimal = v.isDecimal(t); c.decimal {
		c.decode = v.decodeDecimal
	}
	c.float32 = v.kind == adapters.KindFloat && isSingle(t)
	if v.kind == adapters.KindTime {
		c.grained = v.grained
	}
	if v.kind == adapters.KindInt {
		c.max = math.MaxInt64
		if plain, ok := scalarCodec(t); ok && plain.kind == v.kind {
			c.max = plain.max
		}
	}
	return c, nil
}

// isSingle recognises a Valuer that keeps a float32, such as pgtype.Float4.
func isSingle(t reflect.Type) bool {
	const tenth = 0.1
	place := reflect.New(t).Elem()
	if callScan(place, tenth) != nil {
		return false
	}
	raw, _ := callValue(place)
	return raw == float64(float32(tenth))
}

func (c valuer) grained(g grain) encoder {
	c.grain = g
	return c.encode
}

func (c valuer) encode(place reflect.Value) (adapters.Value, error) {
	raw, err := callValue(place)
	if err != nil {
		return adapters.Value{}, fmt.Errorf("failed in Value: %w", err)
	}
	if t, ok := raw.(time.Time); ok && c.grain.size() != 0 {
		raw = c.grain.time(t)
	}
	v, err := driverValue(raw)
	switch {
	case err != nil:
		return v, err
	case v.Kind() == c.kind, v.IsNull() && (c.scansNull || c.zeroIsNull):
		return v, nil
	case c.kind == adapters.KindUUID && v.Kind() == adapters.KindText:
		return uuidValue(v.Text())
	case c.kind == adapters.KindJSON && (v.Kind() == adapters.KindText || v.Kind() == adapters.KindBytes):
		return adapters.JSON(v.Text()), checkForeignJSON(v.Text())
	}
	return v, fmt.Errorf("gives %v from Value, but its column holds %v", v.Kind(), c.kind)
}

func (c valuer) decode(v adapters.Value, place reflect.Value) error {
	var raw any
	switch v.Kind() {
	case adapters.KindNull:
		if !c.scansNull {
			return nil
		}
	case adapters.KindBool:
		raw = v.Bool()
	case adapters.KindInt:
		raw = v.Int()
	case adapters.KindFloat:
		raw = v.Float()
	case adapters.KindTime:
		raw = v.Time()
	default:
		if !c.proven {
			return c.scanEitherWay(v, place)
		}
		raw = textAs(v, c.asBytes)
	}
	return callScan(place, raw)
}

// scanEitherWay tries text as a string and as bytes. Drivers differ in which they
// give, and many a Scan knows only one and passes over the other without an error.
func (c valuer) scanEitherWay(v adapters.Value, place reflect.Value) (err error) {
	ways := [...]bool{c.asBytes, !c.asBytes}
	for _, bytes := range ways {
		if comesBack(v, bytes, place) {
			return nil
		}
	}
	for _, bytes := range ways { // the text may be spelt otherwise than Value spells it
		place.SetZero()
		failure := callScan(place, textAs(v, bytes))
		if failure == nil && !place.IsZero() {
			return nil
		}
		err = cmp.Or(err, failure)
	}
	return err
}

// comesBack scans text into a place, and reports whether Value then gives the same.
func comesBack(v adapters.Value, bytes bool, place reflect.Value) bool {
	place.SetZero()
	return callScan(place, textAs(v, bytes)) == nil && textOf(place) == v.Text()
}

// textOf returns the text or bytes that Value gives, if any.
func textOf(place reflect.Value) string {
	raw, err := callValue(place)
	if err != nil {
		return ""
	}
	v, _ := driverValue(raw) // text that cannot be stored still compares
	return v.Text()
}

func textAs(v adapters.Value, bytes bool) any {
	if bytes {
		return []byte(v.Text())
	}
	return v.Text()
}

// driverValue converts what a Valuer returned.
func driverValue(raw driver.Value) (adapters.Value, error) {
	switch raw := raw.(type) {
	case nil:
		return adapters.Value{}, nil
	case bool:
		return adapters.Bool(raw), nil
	case int64:
		return adapters.Int(raw), nil
	case float64:
		return floatValue(raw)
	case string:
		return adapters.Text(raw), checkText(raw)
	case []byte:
		return bytesValue(raw)
	case time.Time:
		return timeValue(raw)
	}
	return adapters.Value{}, fmt.Errorf("gives %T from Value, which is not a driver.Value", raw)
}

func callValue(place reflect.Value) (raw driver.Value, err error) {
	source, _ := reflect.TypeAssert[driver.Valuer](addressOf(place))
	err = guard(func() (err error) {
		raw, err = source.Value()
		return err
	})
	return raw, err
}

func callScan(place reflect.Value, raw any) error {
	if raw != nil && place.Kind() == reflect.Map && place.Type().Implements(scannerType) {
		place.Set(reflect.MakeMap(place.Type())) // a value receiver can fill a map, but not make one
	}
	target, _ := reflect.TypeAssert[sql.Scanner](place.Addr())
	if err := guard(func() error { return target.Scan(raw) }); err != nil {
		return fmt.Errorf("failed in Scan: %w", err)
	}
	return nil
}
