package mapping

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

type (
	Status  string
	UserID  uuid.UUID
	Stamp   time.Time
	Address struct {
		City  string `json:"city"`
		Floor *int16 `json:"floor,omitempty"`
	}

	stored struct {
		value any
		want  adapters.Value
	}
	refused struct {
		value any
		want  string
	}
)

var (
	null     adapters.Value
	someUUID = uuid.MustParse("0190b5c2-7d3e-7abc-8def-0123456789ab")
)

// checkStored checks that each value is stored as given, fits its column, and is read back the same.
func checkStored(t *testing.T, cases []stored) {
	for _, c := range cases {
		t.Run(fmt.Sprintf("%T", c.value), func(t *testing.T) {
			m, entity := holding(t, c.value, "")
			record, back := roundTrip(t, m, entity)
			assert.Equal(t, c.want, record[1])
			assert.Equal(t, c.value, valueIn(back))
			if column := schemaOf(t, m).Columns[1]; c.want.IsNull() {
				assert.True(t, column.Nullable)
			} else {
				assert.Equal(t, c.want.Kind(), column.Kind)
			}
		})
	}
}

func checkRefusedValues(t *testing.T, cases []refused) {
	for _, c := range cases {
		t.Run(fmt.Sprintf("%T %s", c.value, c.want), func(t *testing.T) {
			m, entity := holding(t, c.value, "")
			requireFault(t, m.Encode(entity, make(adapters.Record, 2)), contracts.ErrInvalid, "field V ", c.want)
		})
	}
}

func checkRefusedTypes(t *testing.T, cases []refused) {
	for _, c := range cases {
		t.Run(fmt.Sprintf("%T", c.value), func(t *testing.T) {
			_, err := Compile(entityWith(reflect.TypeOf(c.value), ""), stringType)
			requireFault(t, err, contracts.ErrInvalid, "field V ", c.want)
		})
	}
}

func TestWhatIsWrittenIsWhatIsRead(t *testing.T) {
	last := time.Date(9999, 12, 31, 23, 59, 59, 999999000, time.UTC)
	checkStored(t, []stored{
		{true, adapters.Bool(true)},
		{int8(-128), adapters.Int(-128)},
		{uint64(math.MaxInt64), adapters.Int(math.MaxInt64)},
		{time.Second, adapters.Int(1e9)},
		{float32(0.1), adapters.Float(float64(float32(0.1)))},
		{math.SmallestNonzeroFloat64, adapters.Float(math.SmallestNonzeroFloat64)},
		{Status("größe\uFFFD"), adapters.Text("größe\uFFFD")},
		{[]byte(nil), null},
		{[]byte{}, adapters.Bytes(nil)},
		{json.RawMessage("{ \x00"), adapters.Bytes([]byte("{ \x00"))},
		{[16]byte(someUUID), adapters.Bytes(someUUID[:])},
		{time.Time{}, adapters.Time(time.Time{})},
		{last, adapters.Time(last)},
		{Stamp(sampleTime), adapters.Time(sampleTime)},
		{struct{ time.Time }{sampleTime}, adapters.Time(sampleTime)},
		{someUUID, adapters.UUID(someUUID.String())},
		{UserID{}, adapters.UUID(nilUUID)},
		{uuid.NullUUID{UUID: someUUID, Valid: true}, adapters.UUID(someUUID.String())},
		{uuid.NullUUID{}, null},
		{new(0), adapters.Int(0)},
		{new(Stamp(sampleTime)), adapters.Time(sampleTime)},
		{(*string)(nil), null},
		{sql.NullString{Valid: true}, adapters.Text("")},
		{sql.NullByte{Byte: 255, Valid: true}, adapters.Int(255)},
		{sql.NullTime{}, null},
		{sql.Null[UserID]{V: UserID(someUUID), Valid: true}, adapters.UUID(someUUID.String())},
	})
}

func TestIntegerColumnsKnowTheirMaximum(t *testing.T) {
	for value, want := range map[any]int64{
		int8(0): 127, uint8(0): 255, new(int16): 32767, sql.NullInt32{}: math.MaxInt32,
		uint32(0): math.MaxUint32, uint64(0): math.MaxInt64, Money{}: math.MaxInt64,
	} {
		m, _ := holding(t, value, "")
		assert.Equal(t, want, schemaOf(t, m).Columns[1].Max, "%T", value)
	}
}

func TestValuesThatAnAdapterCannotHoldAreRefused(t *testing.T) {
	checkRefusedValues(t, []refused{
		{math.NaN(), "invalid: field V is NaN"},
		{new(float32(math.Inf(-1))), "-Inf"},
		{uint64(1 << 63), "2^63-1"},
		{"a\x00", "NUL"},
		{sql.NullString{String: "\xff", Valid: true}, "UTF-8"},
		{time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC), "year 10000"},
		{Stamp(time.Date(1, 1, 1, 0, 0, 0, 0, time.FixedZone("", 3600))), "year 0"},
		{time.Unix(1<<62, 0), "outside 1 to 9999"},
		{new([]byte), "would be read back as unset"},
		{&sql.NullInt64{}, "would be read back as unset"},
	})
}

func TestAnEntityHasAtMost32MiB(t *testing.T) {
	type entity struct{ ID, A, B string }
	m, half := mustCompile[entity, string](t), strings.Repeat("x", 16<<20)
	require.NoError(t, m.Encode(&entity{A: half, B: half}, make(adapters.Record, 3)))
	err := m.Encode(&entity{ID: "x", A: half, B: half}, make(adapters.Record, 3))
	requireFault(t, err, contracts.ErrInvalid, "field B", "32 MiB")
}

func TestStoredValuesThatDoNotFitNameColumnAndField(t *testing.T) {
	for _, c := range []struct {
		field  any
		stored adapters.Value
		want   string
	}{
		{"", null, "NULL"},
		{someUUID, null, "NULL"},
		{Address{}, null, "NULL"},
		{Money{}, null, "NULL"},
		{0, adapters.Text("1"), "holds text, not integer"},
		{new(0), adapters.Float(1), "holds float, not integer"},
		{int8(0), adapters.Int(128), "128 is out of range"},
		{uint64(0), adapters.Int(-1), "-1 is out of range"},
		{sql.NullInt16{}, adapters.Int(1 << 15), "out of range"},
		{float32(0), adapters.Float(1234567.89), "would be rounded"},
		{float32(0), adapters.Float(1e39), "out of range"},
		{float32(0), adapters.Float(1e-60), "out of range"},
		{[4]byte{}, adapters.Bytes([]byte("abc")), "3 bytes"},
		{someUUID, adapters.UUID("x"), "not a UUID"},
		{Address{}, adapters.JSON(`{"floor":40000}`), "40000"},
		{[]int64{}, adapters.JSON(`[1234567890123456789] x`), "invalid character"},
	} {
		m, _ := holding(t, c.field, "")
		err := m.Decode(adapters.Record{adapters.Text("a"), c.stored}, m.New())
		requireFault(t, err, contracts.ErrSchema, `column "v"`, "field V", c.want)
	}
}

func TestRecordsAndEntitiesShareNoMemory(t *testing.T) {
	data := []byte("abc")
	m, entity := holding(t, data, "")
	record, back := roundTrip(t, m, entity)
	data[0], valueIn(back).([]byte)[1] = 'x', 'y'
	assert.Equal(t, "abc", record[1].Text())
}

type everything struct {
	ID     string
	Bool   bool
	Int    int64
	Small  *int8
	Uint   uint32
	Single float32
	Double sql.Null[float64]
	Bytes  []byte
	UUID   UserID
	Time   time.Time
	Home   *Address
	Scores map[string][]float64
}

func TestAnyEntityIsReadBackWithItsTimeInUTCMicroseconds(t *testing.T) {
	m := mustCompile[everything, string](t)
	text := rapid.StringN(0, 20, -1).Filter(func(s string) bool { return !strings.Contains(s, "\x00") })
	address := rapid.Custom(func(t *rapid.T) Address {
		return Address{text.Draw(t, "city"), rapid.Ptr(rapid.Int16(), true).Draw(t, "floor")}
	})
	rapid.Check(t, func(t *rapid.T) {
		zone := time.FixedZone("", rapid.IntRange(-50000, 50000).Draw(t, "offset"))
		entity := everything{
			ID:     text.Draw(t, "id"),
			Bool:   rapid.Bool().Draw(t, "bool"),
			Int:    rapid.Int64().Draw(t, "int"),
			Small:  rapid.Ptr(rapid.Int8(), true).Draw(t, "small"),
			Uint:   rapid.Uint32().Draw(t, "uint"),
			Single: rapid.Float32().Draw(t, "single"),
			UUID:   UserID(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "uuid")),
			Time:   time.Unix(rapid.Int64Range(-62135596800, 253402300799).Draw(t, "s"), rapid.Int64Range(0, 1e9-1).Draw(t, "ns")).In(zone),
			Home:   rapid.Ptr(address, true).Draw(t, "home"),
		}
		if rapid.Bool().Draw(t, "present") {
			entity.Double = sql.Null[float64]{V: rapid.Float64().Draw(t, "double"), Valid: true}
			entity.Bytes = rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")
			entity.Scores = rapid.MapOf(text, rapid.SliceOf(rapid.Float64())).Draw(t, "scores")
		}
		_, back := roundTrip(t, m, &entity)
		entity.Time = entity.Time.UTC().Truncate(time.Microsecond)
		require.Equal(t, &entity, back)
	})
}

type row struct {
	ID      int64
	Owner   string
	Balance int64
	Rate    float64
	Active  bool
	Created time.Time
	Version int64 `concurrency:"token"`
}

var someRow = row{1000, "Ann Example", 12345, 0.25, true, sampleTime, 7}

func TestScalarsTextAndTimesCostNoAllocation(t *testing.T) {
	m, record, back := mustCompile[row, int64](t), make(adapters.Record, 7), new(row)
	var encodeErr, decodeErr error
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		encodeErr, decodeErr = m.Encode(&someRow, record), m.Decode(record, back)
	}))
	require.NoError(t, encodeErr)
	require.NoError(t, decodeErr)
	assert.Equal(t, someRow, *back)
}

func BenchmarkRecord(b *testing.B) {
	rich := &everything{ID: "a", Home: &Address{City: "Graz"}, Scores: map[string][]float64{"a": {1, 2}}}
	benchmarkRecord(b, "scalars", mustCompile[row, int64](b), &someRow)
	benchmarkRecord(b, "everything", mustCompile[everything, string](b), rich)
}

func benchmarkRecord(b *testing.B, name string, m *Mapping, entity any) {
	record, back := roundTrip(b, m, entity)
	zero := reflect.ValueOf(back).Elem()
	b.Run("encode/"+name, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := m.Encode(entity, record); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("decode/"+name, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			zero.SetZero()
			if err := m.Decode(record, back); err != nil {
				b.Fatal(err)
			}
		}
	})
}
