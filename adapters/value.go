package adapters

import (
	"cmp"
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Record holds one entity: a value for each of its schema's columns.
type Record []Value

// Key holds a value for each of a schema's key columns. None is NULL.
type Key []Value

// Compare orders keys column by column, and returns -1, 0 or +1.
func (k Key) Compare(other Key) int { return slices.CompareFunc(k, other, Value.Compare) }

// Kind is the type of a [Value]. The numbers are part of the binary encoding.
type Kind uint8

// The kinds of value.
const (
	KindNull  Kind = iota
	KindBool       // read with Bool
	KindInt        // read with Int
	KindFloat      // read with Float; finite
	KindText       // read with Text; valid UTF-8 without NUL
	KindBytes      // read with Text, which then holds any bytes
	KindTime       // read with Time; in the years 1 to 9999
	KindUUID       // read with Text; 36 characters, in lower case
	KindJSON       // read with Text; one JSON value, whose spacing and member order need not be kept
)

var kindNames = [...]string{"NULL", "boolean", "integer", "float", "text", "bytes", "time", "UUID", "JSON"}

// String returns the kind's name, for messages.
func (k Kind) String() string {
	if int(k) >= len(kindNames) {
		return "Kind(" + strconv.Itoa(int(k)) + ")"
	}
	return kindNames[k]
}

// Value is the content of one column. It is immutable, can be compared with ==
// and used as a map key, and costs no allocation. The zero Value is NULL.
type Value struct {
	text string
	num  int64
	kind Kind
}

// Bool returns a value of [KindBool].
func Bool(b bool) Value {
	if b {
		return Value{kind: KindBool, num: 1}
	}
	return Value{kind: KindBool}
}

// Int returns a value of [KindInt].
func Int(n int64) Value { return Value{kind: KindInt, num: n} }

// Float returns a value of [KindFloat]. Negative zero becomes zero.
func Float(f float64) Value {
	if f == 0 {
		return Value{kind: KindFloat}
	}
	return Value{kind: KindFloat, num: int64(math.Float64bits(f))}
}

// Text returns a value of [KindText].
func Text(s string) Value { return Value{kind: KindText, text: s} }

// Bytes returns a value of [KindBytes] that holds a copy of b. It is never NULL.
func Bytes(b []byte) Value { return Value{kind: KindBytes, text: string(b)} }

// Time returns a value of [KindTime], cut to microseconds.
func Time(t time.Time) Value { return Value{kind: KindTime, num: t.UnixMicro()} }

// UUID returns a value of [KindUUID], given its canonical text.
func UUID(s string) Value { return Value{kind: KindUUID, text: s} }

// JSON returns a value of [KindJSON], given its text.
func JSON(s string) Value { return Value{kind: KindJSON, text: s} }

// Kind returns the value's kind.
func (v Value) Kind() Kind { return v.kind }

// IsNull reports whether the value is NULL.
func (v Value) IsNull() bool { return v.kind == KindNull }

// IsZero reports whether the value is NULL, false, 0 or empty.
func (v Value) IsZero() bool { return v.num == 0 && v.text == "" && v.kind != KindTime }

// Bool returns a boolean's content.
func (v Value) Bool() bool { return v.num != 0 }

// Int returns an integer's content, and 0 for NULL.
func (v Value) Int() int64 { return v.num }

// Float returns a float's content.
func (v Value) Float() float64 { return math.Float64frombits(uint64(v.num)) }

// Text returns the content of text, bytes, a UUID or JSON, and "" for any other kind.
func (v Value) Text() string { return v.text }

// Time returns a time's content, in UTC.
func (v Value) Time() time.Time { return time.UnixMicro(v.num).UTC() }

// Compare orders two values of one column, and returns -1, 0 or +1. NULL comes
// first, false before true, and text goes by its bytes.
func (v Value) Compare(other Value) int {
	switch {
	case v.kind != other.kind:
		return cmp.Compare(v.kind, other.kind)
	case v.kind == KindFloat:
		return cmp.Compare(v.Float(), other.Float())
	case v.num != other.num:
		return cmp.Compare(v.num, other.num)
	default:
		return strings.Compare(v.text, other.text)
	}
}

// String shows the value, for messages.
func (v Value) String() string {
	switch v.kind {
	case KindNull:
		return "NULL"
	case KindBool:
		return strconv.FormatBool(v.Bool())
	case KindInt:
		return strconv.FormatInt(v.num, 10)
	case KindFloat:
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case KindText:
		return strconv.Quote(v.text)
	case KindBytes:
		return "0x" + hex.EncodeToString([]byte(v.text))
	case KindTime:
		return v.Time().Format(time.RFC3339Nano)
	default:
		return v.text
	}
}
