package record

import (
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

func TestAValueIsReadExactlyOrNotAtAll(t *testing.T) {
	const id = "0190a0b0-0000-7000-8000-00000000000a"
	for _, c := range []struct {
		column  adapters.Column
		read    map[string]adapters.Value
		refused []string
	}{
		{
			adapters.Column{Kind: adapters.KindInt},
			map[string]adapters.Value{`12.0`: adapters.Int(12), `-1.2e1`: adapters.Int(-12), `0.0`: adapters.Int(0), `9007199254740993.0`: adapters.Int(9007199254740993)},
			[]string{`1.5`, `"12"`, `1e-1`, `9223372036854775808`, `1e19`, `1e99999999999`, `true`, `[1]`, `1.0000000000000000001`},
		},
		{
			adapters.Column{Kind: adapters.KindFloat},
			map[string]adapters.Value{`0.1`: adapters.Float(0.1), `3`: adapters.Float(3), `18446744073709551616`: adapters.Float(1 << 64)},
			[]string{`"1.5"`, `1e999`, `1e-999`, `9007199254740993`},
		},
		{
			adapters.Column{Kind: adapters.KindFloat, Float32: true},
			map[string]adapters.Value{
				`0.1`: adapters.Float(float64(float32(0.1))), `0.10000000149011612`: adapters.Float(float64(float32(0.1))),
				`-19.990`: adapters.Float(float64(float32(-19.99))),
			},
			[]string{`1234567.89`, `16777217.0`, `1e39`, `1e-60`, `16777217`},
		},
		{adapters.Column{Kind: adapters.KindBool}, map[string]adapters.Value{`true`: adapters.Bool(true)}, []string{`1`, `"true"`}},
		{adapters.Column{Kind: adapters.KindText}, map[string]adapters.Value{`"null"`: adapters.Text("null")}, []string{`12`, `"\u0000"`, `"\udc00"`, `{}`}},
		{adapters.Column{Kind: adapters.KindBytes}, map[string]adapters.Value{`"aGk="`: adapters.Bytes([]byte("hi"))}, []string{`"hi"`, `[1]`}},
		{
			adapters.Column{Kind: adapters.KindUUID},
			map[string]adapters.Value{`"{0190A0B0-0000-7000-8000-00000000000A}"`: adapters.UUID(id)},
			[]string{`""`, `"1` + id + `1"`},
		},
		{adapters.Column{Kind: adapters.KindJSON}, map[string]adapters.Value{`null`: adapters.JSON("null"), `[ 1.0 ]`: adapters.JSON("[1.0]")}, nil},
		{adapters.Column{Kind: adapters.KindJSON, Nullable: true}, map[string]adapters.Value{`null`: {}}, nil},
	} {
		for raw, want := range c.read {
			got, err := decode(&c.column, raw)
			require.NoError(t, err, raw)
			require.Equal(t, want, got, raw)
		}
		for _, raw := range c.refused {
			_, err := decode(&c.column, raw)
			require.Error(t, err, raw)
		}
	}
}

func TestEveryFloatReadsBackAsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		column, f := adapters.Column{Kind: adapters.KindFloat}, rapid.Float64().Draw(t, "float")
		if column.Float32 = math.Abs(f) <= math.MaxFloat32 && rapid.Bool().Draw(t, "single"); column.Float32 {
			f = float64(float32(f))
		}
		raw, err := encode(nil, &column, adapters.Float(f))
		require.NoError(t, err)
		got, err := decode(&column, string(raw))
		require.NoError(t, err)
		require.Equal(t, adapters.Float(f), got)
	})
}

func TestTimesWithOneMeaningAreReadAndOthersRefused(t *testing.T) {
	column := &adapters.Column{Kind: adapters.KindTime}
	for want, spellings := range map[time.Time][]string{
		time.Date(2024, 8, 3, 0, 0, 0, 0, time.UTC): {
			"2024-08-03", "2024/8/3", " 2024.08.03 ", "3 Aug 2024", "03-AUG-2024", "August 3, 2024", "2024-08-03 12:00 AM",
		},
		time.Date(2024, 10, 3, 14, 5, 0, 0, time.UTC): {
			"2024-10-03T14:05:00Z", "2024-10-03t14:05:00z", "2024-10-03 14:05", "2024-10-03T14:05:00", "2024-10-03 2:05 pm",
			"2024-10-03T16:05+02:00", "2024-10-03 16:05:00+02", "2024-10-03T08:35:00.000-0530", "2024-10-03 14:05:00 UTC",
			"2024-10-03 16:05:00 +0200 CEST", "Thu, 03 Oct 2024 14:05:00 GMT", "Oct 3, 2024, 4:05 PM GMT+02:00",
		},
		time.Date(2024, 1, 3, 4, 5, 6, 123456000, time.UTC): {"2024-01-03T04:05:06.1234569Z", "2024-01-03 04:05:06,123456"},
	} {
		for _, spelling := range spellings {
			got, err := decode(column, strconv.Quote(spelling))
			require.NoError(t, err)
			require.Equal(t, want, got.Time(), spelling)
		}
	}
	for _, raw := range []string{
		`"01/02/2024"`, `"25.12.2024"`, `"24-01-02"`, `"2024-02-30"`, `"2024-01-02 10:00 CST"`, `"2024-01-02 25:00"`,
		`""`, `"10:00"`, `1700000000`, `"1700000000"`, `"0000-01-01T00:00:00Z"`, `"9999-12-31T23:59:59-01:00"`,
	} {
		_, err := decode(column, raw)
		require.Error(t, err, raw)
	}
}

func TestColumnsThatFoldAlikeNeedTheirExactNames(t *testing.T) {
	object := NewCodec(&adapters.Schema{Columns: []adapters.Column{
		{Name: "user_id", Kind: adapters.KindInt}, {Name: "userid", Kind: adapters.KindInt},
	}}).NewObject()
	record := make(adapters.Record, 2)
	object.Load(`{"userid": 2, "user_id": 1}`)
	require.NoError(t, object.Read(record))
	require.Equal(t, adapters.Record{adapters.Int(1), adapters.Int(2)}, record)

	object.Load(`{"UserID": 2}`)
	require.ErrorIs(t, object.Read(record), contracts.ErrCorrupt)
	_, err := object.AppendMerged(nil, record, nil)
	require.ErrorIs(t, err, contracts.ErrCorrupt)
}

func TestWhatCouldNotBeReadBackIsNotWritten(t *testing.T) {
	for _, value := range []adapters.Value{
		adapters.JSON(`1,"admin":true`), adapters.JSON(`{"a":1,"a":2}`), adapters.JSON(``), adapters.Text("\xff"), adapters.Float(math.NaN()),
	} {
		object := NewCodec(&adapters.Schema{Columns: []adapters.Column{{Name: "v", Field: "V", Kind: value.Kind()}}}).NewObject()
		object.Load(`{"v": 1}`)
		_, err := object.AppendMerged(nil, adapters.Record{value}, nil)
		require.ErrorIs(t, err, contracts.ErrInvalid)
		require.NotErrorIs(t, err, contracts.ErrCorrupt)
	}
}
