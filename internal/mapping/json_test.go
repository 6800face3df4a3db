package mapping

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
)

type (
	node struct {
		Left, Right *node `json:",omitempty"`
	}
	// aliased would overflow the stack on a cycle, since each Marshal starts afresh.
	aliased struct {
		Text string
		Next *aliased
	}
	// ratio has its own way to write infinity.
	ratio     float64
	writeOnly int
	hidden    struct{ n int }
)

func (a aliased) MarshalJSON() ([]byte, error) {
	type plain aliased
	return json.Marshal(plain(a))
}

func (r ratio) MarshalText() ([]byte, error) { return fmt.Append(nil, float64(r)), nil }
func (r *ratio) UnmarshalText(text []byte) error {
	f, err := strconv.ParseFloat(string(text), 64)
	*r = ratio(f)
	return err
}

func (writeOnly) MarshalText() ([]byte, error) { return []byte("word"), nil }

func nested(depth int) []any {
	value := []any{1.0}
	for range depth - 1 {
		value = []any{value}
	}
	return value
}

func TestOtherTypesAreStoredAsJSON(t *testing.T) {
	checkStored(t, []stored{
		{Address{City: `<a> \u0000 [`}, adapters.JSON(`{"city":"<a> \\u0000 ["}`)},
		{(*Address)(nil), null},
		{[]string(nil), null},
		{[]string{}, adapters.JSON(`[]`)},
		{map[int]bool(nil), null},
		{map[string]struct{}{"a": {}}, adapters.JSON(`{"a":{}}`)},
		{[]int64{math.MaxInt64}, adapters.JSON(`[9223372036854775807]`)},
		{[]time.Time{sampleTime}, adapters.JSON(`["2001-02-03T04:05:06Z"]`)},
		{*big.NewInt(7), adapters.JSON(`7`)},
		{netip.MustParseAddr("::1"), adapters.JSON(`"::1"`)},
		{[]ratio{ratio(math.Inf(1))}, adapters.JSON(`["+Inf"]`)},
		{aliased{Text: "a"}, adapters.JSON(`{"Text":"a","Next":null}`)},
		{[]json.RawMessage{[]byte(`"\ud83d\ude00"`)}, adapters.JSON(`["\ud83d\ude00"]`)},
		{nested(100), adapters.JSON(strings.Repeat("[", 100) + "1" + strings.Repeat("]", 100))},
	})
}

func TestANumberInAnInterfaceIsNeverRounded(t *testing.T) {
	type holder struct{ Held any }
	m, entity := holding(t, map[string]holder{"a": {[]any{int64(1<<53 + 1), 1, map[string]any{"third": 1.0 / 3}}}}, "")
	_, back := roundTrip(t, m, entity)
	want := map[string]holder{"a": {[]any{json.Number("9007199254740993"), 1.0, map[string]any{"third": 1.0 / 3}}}}
	require.Equal(t, want, valueIn(back))
}

func TestBadValuesInsideJSONAreRefused(t *testing.T) {
	checkRefusedValues(t, []refused{
		{[]float64{math.NaN()}, "NaN"},
		{[]any{uint64(1 << 63)}, "2^63-1"},
		{Address{City: "\xff"}, "UTF-8"},
		{aliased{Text: "\xff"}, "UTF-8"},
		{map[string]int{"\xff": 1}, "UTF-8"},
		{map[string]any{"a": new("\x00")}, "NUL"},
		{[]json.RawMessage{[]byte(`"\u0000"`)}, "NUL"},
		{[]json.RawMessage{[]byte(`"\ud83d"`)}, "UTF-8"},
		{[]json.RawMessage{[]byte("\"\xff\"")}, "UTF-8"},
		{[]json.RawMessage{[]byte(`{`)}, "cannot be written as JSON"},
		{[]time.Time{time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)}, "year 0"},
		{[]time.Time{sampleTime.In(time.FixedZone("", 61))}, "offset has seconds"},
		{[]any{hidden{1}}, "no exported fields"},
		{[]any{func() {}}, "not supported"},
	})
}

func TestCyclicDeepAndHugeValuesAreRefused(t *testing.T) {
	ring, custom, loop, self := &node{}, &aliased{}, map[string]any{}, new(any)
	ring.Left, ring.Right, custom.Next, loop["a"], *self = ring, ring, custom, loop, self
	shared := []any{strings.Repeat("x", 1000)}
	for range 60 {
		shared = []any{shared, shared}
	}
	checkRefusedValues(t, []refused{
		{ring, "cyclic"},
		{custom, "cyclic"},
		{loop, "cyclic"},
		{self, "cyclic"},
		{nested(101), "limit of 100"},
		{[]json.RawMessage{[]byte(strings.Repeat("[", 100) + strings.Repeat("]", 100))}, "limit of 100"},
		{shared, "32 MiB"},
		{make([]struct{}, math.MaxInt), "32 MiB"},
	})
}

func TestTypesThatJSONWouldLoseAreRefused(t *testing.T) {
	type Other struct{ Name string }
	checkRefusedTypes(t, []refused{
		{make(chan int), "not supported"},
		{complex(1, 1), "not supported"},
		{struct{ F func() }{}, "not supported"},
		{new(*int), "one NULL"},
		{[]error{}, "interface"},
		{map[float64]int{}, "key of a JSON object"},
		{hidden{}, "no exported fields"},
		{[]Money{}, "no exported fields"},
		{map[string]Stamp{}, "no exported fields"},
		{map[string]big.Int{}, "only through a pointer"},
		{[]writeOnly{}, "no unmarshaller"},
		{struct{ *versioned }{}, "cannot be allocated"},
		{struct {
			time.Time
			Note string
		}{}, "leaves out its other fields"},
		{struct {
			Audit
			Other
		}{}, "two fields named"},
	})
}

// BenchmarkRefuseSharedTree is the slowest refusal: 2^60 paths over nodes that add few bytes.
func BenchmarkRefuseSharedTree(b *testing.B) {
	tree := &node{}
	for range 60 {
		tree = &node{tree, tree}
	}
	m, entity := holding(b, tree, "")
	b.ReportAllocs()
	for b.Loop() {
		require.ErrorIs(b, m.Encode(entity, make(adapters.Record, 2)), errTooLarge)
	}
}

func TestJSONNullIsNULLWhereAColumnCanBe(t *testing.T) {
	type loose struct {
		ID    int64
		Value any
	}
	record := make(adapters.Record, 2)
	require.NoError(t, mustCompile[loose, int64](t).Encode(&loose{Value: (*int)(nil)}, record))
	require.True(t, record[1].IsNull())
}
