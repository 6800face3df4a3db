package mapping

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/plaintext"
)

var (
	timeType     = reflect.TypeFor[time.Time]()
	timePointer  = reflect.TypeFor[*time.Time]()
	ipType       = reflect.TypeFor[net.IP]()
	macType      = reflect.TypeFor[net.HardwareAddr]()
	addrType     = reflect.TypeFor[netip.Addr]()
	prefixType   = reflect.TypeFor[netip.Prefix]()
	durationType = reflect.TypeFor[time.Duration]()
	uuidType     = reflect.TypeFor[uuid.UUID]()

	errNUL  = errors.New("contains a NUL character")
	errUTF8 = errors.New("is not valid UTF-8")
)

// scalarCodec returns the codec of a type whose underlying type has a kind of its own.
func scalarCodec(t reflect.Type) (codec, bool) {
	switch t.Kind() {
	case reflect.Bool:
		return codec{kind: adapters.KindBool, encode: encodeBool, decode: decodeBool}, true
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		c := codec{kind: adapters.KindInt, max: math.MaxInt64 >> (64 - t.Bits()), encode: encodeInt, decode: decodeInt}
		if c.duration = t == durationType; c.duration {
			c.grained = durationEncoder
		}
		return c, true
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return codec{kind: adapters.KindInt, max: math.MaxInt64 >> max(63-t.Bits(), 0), encode: encodeUint, decode: decodeUint}, true
	case reflect.Float32, reflect.Float64:
		return codec{kind: adapters.KindFloat, float32: t.Bits() == 32, encode: encodeFloat, decode: decodeFloat}, true
	case reflect.String:
		return codec{kind: adapters.KindText, encode: encodeText, decode: decodeText}, true
	case reflect.Slice:
		return codec{kind: adapters.KindBytes, nullable: true, ip: t == ipType, mac: t == macType, encode: encodeBytes, decode: decodeBytes}, t.Elem() == uuidType.Elem()
	case reflect.Array:
		// Reflection cannot tell a type declared as uuid.UUID from one declared as [16]byte.
		if t.Name() != "" && t.ConvertibleTo(uuidType) {
			return codec{kind: adapters.KindUUID, encode: encodeUUID, decode: decodeUUID}, true
		}
		return codec{kind: adapters.KindBytes, encode: encodeByteArray, decode: decodeByteArray}, t.Elem() == uuidType.Elem()
	default:
		return codec{kind: adapters.KindTime, encode: timeEncoder(grain{}), grained: timeEncoder, decode: decodeTime}, isTime(t)
	}
}

func encodeBool(place reflect.Value) (adapters.Value, error) { return adapters.Bool(place.Bool()), nil }

func decodeBool(v adapters.Value, place reflect.Value) error {
	place.SetBool(v.Bool())
	return nil
}

func encodeInt(place reflect.Value) (adapters.Value, error) { return adapters.Int(place.Int()), nil }

func decodeInt(v adapters.Value, place reflect.Value) error {
	if place.OverflowInt(v.Int()) {
		return outOfRange(v)
	}
	place.SetInt(v.Int())
	return nil
}

func encodeUint(place reflect.Value) (adapters.Value, error) {
	n := place.Uint()
	if n > math.MaxInt64 {
		return adapters.Value{}, fmt.Errorf("is %d, above the limit of 2^63-1", n)
	}
	return adapters.Int(int64(n)), nil
}

func decodeUint(v adapters.Value, place reflect.Value) error {
	n := v.Int()
	if n < 0 || place.OverflowUint(uint64(n)) {
		return outOfRange(v)
	}
	place.SetUint(uint64(n))
	return nil
}

func encodeFloat(place reflect.Value) (adapters.Value, error) { return floatValue(place.Float()) }

func floatValue(f float64) (adapters.Value, error) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return adapters.Value{}, fmt.Errorf("is %v", f)
	}
	return adapters.Float(f), nil
}

func decodeFloat(v adapters.Value, place reflect.Value) error {
	place.SetFloat(v.Float())
	if !survivesRounding(v.Float(), place.Float()) {
		return outOfRange(v)
	}
	if place.Float() != v.Float() && shortestDecimal(place.Float()) != v.Float() {
		return fmt.Errorf("%v would be rounded; use a float64", v)
	}
	return nil
}

// shortestDecimal returns the number that a float32 prints as: 0.1, and not 0.10000000149.
func shortestDecimal(single float64) float64 {
	f, _ := strconv.ParseFloat(strconv.FormatFloat(single, 'g', -1, 32), 64) // it was just printed
	return f
}

// survivesRounding reports whether a float is still finite, and has not been rounded to zero.
func survivesRounding(exact, rounded float64) bool {
	return math.Abs(rounded) <= math.MaxFloat64 && (rounded != 0 || exact == 0)
}

func outOfRange(v adapters.Value) error { return fmt.Errorf("%v is out of range", v) }

func encodeText(place reflect.Value) (adapters.Value, error) {
	s := place.String()
	return adapters.Text(s), checkText(s)
}

func checkText(s string) error {
	switch {
	case plaintext.Valid(s):
		return nil
	case strings.IndexByte(s, 0) >= 0:
		return errNUL
	}
	return errUTF8
}

func decodeText(v adapters.Value, place reflect.Value) error {
	place.SetString(v.Text())
	return nil
}

func encodeBytes(place reflect.Value) (adapters.Value, error) { return bytesValue(place.Bytes()) }

func bytesValue(b []byte) (adapters.Value, error) {
	switch {
	case b == nil:
		return adapters.Value{}, nil
	case len(b) > maxEntityBytes: // before the copy is made
		return adapters.Value{}, errTooLarge
	}
	return adapters.Bytes(b), nil
}

func decodeBytes(v adapters.Value, place reflect.Value) error {
	if !v.IsNull() {
		place.SetBytes([]byte(v.Text()))
	}
	return nil
}

func encodeByteArray(place reflect.Value) (adapters.Value, error) {
	return bytesValue(addressOf(place).Elem().Bytes())
}

func decodeByteArray(v adapters.Value, place reflect.Value) error {
	if len(v.Text()) != place.Len() {
		return fmt.Errorf("it holds %d bytes", len(v.Text()))
	}
	copy(place.Bytes(), v.Text())
	return nil
}

func encodeUUID(place reflect.Value) (adapters.Value, error) {
	return adapters.UUID(uuid.UUID(addressOf(place).Elem().Bytes()).String()), nil
}

func uuidValue(text string) (adapters.Value, error) {
	id, err := uuid.Parse(text)
	if err != nil {
		return adapters.Value{}, fmt.Errorf("is not a UUID: %w", err)
	}
	return adapters.UUID(id.String()), nil
}

func decodeUUID(v adapters.Value, place reflect.Value) error {
	id, err := uuid.Parse(v.Text())
	if err != nil {
		return fmt.Errorf("it is not a UUID: %w", err)
	}
	copy(place.Bytes(), id[:])
	return nil
}

// isTime recognises time.Time, a type declared as it, and a struct that only embeds it.
func isTime(t reflect.Type) bool {
	if t.Kind() != reflect.Struct {
		return false
	}
	return t.ConvertibleTo(timeType) || t.NumField() == 1 && t.Field(0).Anonymous && t.Field(0).Type == timeType
}

// timeIn returns the time.Time inside a place whose type passes isTime.
func timeIn(place reflect.Value) *time.Time {
	pointer := addressOf(place)
	if t, ok := reflect.TypeAssert[*time.Time](pointer); ok {
		return t
	}
	if place.NumField() == 1 {
		return timeIn(place.Field(0))
	}
	t, _ := reflect.TypeAssert[*time.Time](pointer.Convert(timePointer))
	return t
}

func timeValue(t time.Time) (adapters.Value, error) {
	const first, last = -62135596800, 253402300799 // the Unix seconds of the years 1 to 9999
	if seconds := t.Unix(); seconds < first || seconds > last {
		return adapters.Value{}, fmt.Errorf("is in the year %d (UTC), outside 1 to 9999", t.UTC().Year())
	}
	return adapters.Time(t), nil
}

func decodeTime(v adapters.Value, place reflect.Value) error {
	*timeIn(place) = v.Time()
	return nil
}
