package model

import (
	"bytes"
	"cmp"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"math"
	"reflect"
	"strings"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"
)

// sample has a field of every ordinary type.
type sample struct {
	ID        string
	Flag      bool
	Tiny      int8
	Big       int64 `repo:"index"`
	Unsigned  uint64
	Single    float32
	Double    float64
	Text      string `repo:"index"`
	Named     label
	Blob      []byte
	At        time.Time
	Span      time.Duration
	Ref       uuid.UUID
	MaybeFlag *bool
	MaybeInt  *int32
	MaybeText *string `repo:"index"`
	MaybeAt   *time.Time
	NullText  sql.NullString
	NullReal  sql.Null[float64]

	// These can be stored, but not compared.
	Price  price
	Tags   []string
	Scores map[string]float64
	Nested struct {
		Count int64
		Note  *string
	}

	Version int64 `concurrency:"token"`
}

type label string

// price is stored through its own methods.
type price struct{ cents int64 }

func (p price) Value() (driver.Value, error) { return fmt.Sprint(p.cents, " cents"), nil }

func (p *price) Scan(src any) error {
	_, err := fmt.Sscanf(fmt.Sprintf("%s", src), "%d cents", &p.cents)
	return err
}

// withExtremes draws from a few chosen values half of the time, which also makes ties.
func withExtremes[V any](anything *rapid.Generator[V], chosen ...V) *rapid.Generator[V] {
	return rapid.OneOf(rapid.SampledFrom(chosen), anything)
}

// rapid names a generator when it is first used, without a lock, so no test of this package is parallel.
var (
	texts = rapid.OneOf(
		rapid.StringOfN(rapid.RuneFrom([]rune("aAb%_\\'\" é,{*?[")), 0, 3, -1),
		rapid.StringOfN(rapid.RuneFrom([]rune("iIİıkK\u212aσςΣÉ")), 1, 2, -1),
		rapid.SampledFrom([]string{"", "NULL", "null", "007", "1e3", "2024-01-02", "e\u0301", "\uffff", "😀", "\U0010ffff", "'); DROP TABLE subject; --"}),
		rapid.Map(rapid.StringN(0, 8, -1), func(s string) string { return strings.ReplaceAll(s, "\x00", "0") }))
	integers = withExtremes(rapid.Int64(), 0, -1, 1<<53, 1<<53+1, math.MinInt64, math.MaxInt64)
	doubles  = withExtremes(rapid.Float64(), 0, math.Copysign(0, -1), 0.1, 1, 1<<63, math.SmallestNonzeroFloat64, -math.MaxFloat64)

	firstSecond, lastSecond = time.Time{}.Unix(), time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC).Unix()

	times = rapid.Custom(func(t *rapid.T) time.Time {
		seconds := withExtremes(rapid.Int64Range(firstSecond, lastSecond), 0, -1, 1_700_000_000, firstSecond, lastSecond).Draw(t, "seconds")
		nanos := withExtremes(rapid.Int64Range(0, 999_999_999), 0, 999, 500_000_000, 999_999_999).Draw(t, "nanos")
		return time.Unix(seconds, nanos).In(time.FixedZone("", rapid.IntRange(-12*3600, 14*3600).Draw(t, "offset")))
	})
)

// column is a field that filters and orders can name.
type column struct {
	name string
	get  func(*sample) any
	draw func(*rapid.T, *sample)
}

func columnOf[V any](name string, field func(*sample) *V, values *rapid.Generator[V]) column {
	return column{
		name: name,
		get:  func(s *sample) any { return *field(s) },
		draw: func(t *rapid.T, s *sample) { *field(s) = values.Draw(t, name) },
	}
}

// GoString keeps the log of a failed run readable.
func (c column) GoString() string { return c.name }

var columns = []column{
	columnOf("id", func(s *sample) *string { return &s.ID }, texts.Filter(func(s string) bool { return s != "" })),
	columnOf("flag", func(s *sample) *bool { return &s.Flag }, rapid.Bool()),
	columnOf("tiny", func(s *sample) *int8 { return &s.Tiny }, rapid.Int8()),
	columnOf("big", func(s *sample) *int64 { return &s.Big }, integers),
	columnOf("unsigned", func(s *sample) *uint64 { return &s.Unsigned }, withExtremes(rapid.Uint64Max(math.MaxInt64), 0, math.MaxInt64)),
	columnOf("single", func(s *sample) *float32 { return &s.Single }, withExtremes(rapid.Float32(), 0.1, math.SmallestNonzeroFloat32, math.MaxFloat32)),
	columnOf("double", func(s *sample) *float64 { return &s.Double }, doubles),
	columnOf("text", func(s *sample) *string { return &s.Text }, texts),
	columnOf("named", func(s *sample) *label { return &s.Named }, rapid.Map(texts, func(s string) label { return label(s) })),
	columnOf("blob", func(s *sample) *[]byte { return &s.Blob }, withExtremes(rapid.SliceOfN(rapid.Byte(), 1, 4), nil, []byte{}, []byte{0}, []byte{0xff})),
	columnOf("at", func(s *sample) *time.Time { return &s.At }, times),
	columnOf("span", func(s *sample) *time.Duration { return &s.Span }, rapid.Map(integers, func(n int64) time.Duration { return time.Duration(n) })),
	columnOf("ref", func(s *sample) *uuid.UUID { return &s.Ref }, withExtremes(rapid.Make[uuid.UUID](), uuid.Nil, uuid.Max)),
	columnOf("maybe_flag", func(s *sample) **bool { return &s.MaybeFlag }, rapid.Ptr(rapid.Bool(), true)),
	columnOf("maybe_int", func(s *sample) **int32 { return &s.MaybeInt }, rapid.Ptr(rapid.Int32(), true)),
	columnOf("maybe_text", func(s *sample) **string { return &s.MaybeText }, rapid.Ptr(texts, true)),
	columnOf("maybe_at", func(s *sample) **time.Time { return &s.MaybeAt }, rapid.Ptr(times, true)),
	columnOf("null_text", func(s *sample) *sql.NullString { return &s.NullText },
		withExtremes(rapid.Map(texts, func(s string) sql.NullString { return sql.NullString{String: s, Valid: true} }), sql.NullString{})),
	columnOf("null_real", func(s *sample) *sql.Null[float64] { return &s.NullReal },
		withExtremes(rapid.Map(doubles, func(f float64) sql.Null[float64] { return sql.Null[float64]{V: f, Valid: true} }), sql.Null[float64]{})),
}

var samples = rapid.Custom(func(t *rapid.T) sample {
	var s sample
	for _, c := range columns {
		c.draw(t, &s)
	}
	s.Price.cents = integers.Draw(t, "price")
	s.Tags = withExtremes(rapid.SliceOfN(texts, 1, 3), nil, []string{}).Draw(t, "tags")
	s.Scores = withExtremes(rapid.MapOfN(texts, doubles, 1, 3), nil, map[string]float64{}).Draw(t, "scores")
	s.Nested.Count, s.Nested.Note = integers.Draw(t, "count"), rapid.Ptr(texts, true).Draw(t, "note")
	return s
})

// asStored returns the sample as it reads back: with its times in UTC, cut to microseconds.
func (s sample) asStored() sample {
	s.At = s.At.UTC().Truncate(time.Microsecond)
	if s.MaybeAt != nil {
		s.MaybeAt = new(s.MaybeAt.UTC().Truncate(time.Microsecond))
	}
	return s
}

// content returns what a field holds, without its pointer or sql.Null wrapper, or nil for NULL.
func content(field any) any {
	switch v := reflect.ValueOf(field); {
	case (v.Kind() == reflect.Pointer || v.Kind() == reflect.Slice) && v.IsNil():
		return nil
	case v.Kind() == reflect.Pointer:
		return v.Elem().Interface()
	case v.Kind() == reflect.Struct && v.FieldByName("Valid").IsValid():
		if !v.FieldByName("Valid").Bool() {
			return nil
		}
		return v.Field(0).Interface()
	}
	return field
}

// compare orders two contents of one column, NULL first.
func compare(a, b any) int {
	rank := map[bool]int{true: 1}
	if a == nil || b == nil {
		return rank[a != nil] - rank[b != nil]
	}
	switch a := a.(type) {
	case bool:
		return rank[a] - rank[b.(bool)]
	case []byte:
		return bytes.Compare(a, b.([]byte))
	case time.Time:
		return a.Compare(b.(time.Time))
	case uuid.UUID:
		return cmp.Compare(a.String(), b.(uuid.UUID).String())
	}
	switch x, y := reflect.ValueOf(a), reflect.ValueOf(b); {
	case x.CanInt():
		return cmp.Compare(x.Int(), y.Int())
	case x.CanUint():
		return cmp.Compare(x.Uint(), y.Uint())
	case x.CanFloat():
		return cmp.Compare(x.Float(), y.Float())
	default:
		return cmp.Compare(x.String(), y.String())
	}
}

var fieldCount = reflect.TypeFor[sample]().NumField()

func copyField(to, from *sample, index int) {
	reflect.ValueOf(to).Elem().Field(index).Set(reflect.ValueOf(from).Elem().Field(index))
}
