package conformance

import (
	"database/sql"
	"database/sql/driver"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// box is an entity with one value of the type V.
type box[V any] struct {
	ID    int
	Value V
}

// point is stored through its own methods.
type point struct{ x, y int }

// Value implements [driver.Valuer].
func (p point) Value() (driver.Value, error) { return fmt.Sprintf("%d %d", p.x, p.y), nil }

// Scan implements [sql.Scanner].
func (p *point) Scan(src any) error {
	_, err := fmt.Sscan(fmt.Sprintf("%s", src), &p.x, &p.y)
	return err
}

// awkwardTexts look like something else to SQL, to JSON or to an array literal.
var awkwardTexts = []string{
	"", " ", "a ", "NULL", "null", "true", "007", "1e3", "2024-01-02 03:04:05", "'", `"`, `\`, `\x41`, `\u0000`, "{a,b}",
	"?", "$1", "%_", "'); DROP TABLE x; --", "<&>", "\r\n\t\x01\x7f", "é", "e\u0301", "\u2028", "\ufeff", "\ufffd", "日本語", "😀",
}

var valueRules = []rule{
	{text: "numbers and booleans read back as written", check: func(t *trial) {
		roundTrip(t, "bool", false, true)
		roundTrip[int8](t, "int8", math.MinInt8, 0, math.MaxInt8)
		roundTrip[int64](t, "int64", math.MinInt64, -1, 0, 1<<53+1, math.MaxInt64)
		roundTrip[uint32](t, "uint32", 0, math.MaxUint32)
		roundTrip[uint64](t, "uint64", 0, math.MaxInt64)
		roundTrip[float32](t, "float32", -math.MaxFloat32, 0, math.SmallestNonzeroFloat32, 0.1, 1<<24-1)
		roundTrip(t, "float64", -math.MaxFloat64, 0, math.SmallestNonzeroFloat64, math.Nextafter(0.3, 1), 1, 1<<63, 1e21)
		roundTrip(t, "duration", math.MinInt64, 0, time.Nanosecond, math.MaxInt64)
	}},
	{text: "text stays text", check: func(t *trial) {
		roundTrip(t, "text", append([]string{strings.Repeat("long ", 20_000)}, awkwardTexts...)...)
	}},
	{text: "nil bytes and empty bytes each read back as written", check: func(t *trial) {
		roundTrip(t, "bytes", nil, []byte{}, []byte{0}, []byte{0xff, 0, 1, '\\', '"'}, []byte(`\x41`), []byte("NULL"))
	}},
	{text: "NULL and zero each read back as written", check: func(t *trial) {
		roundTrip(t, "text", nil, new(""), new("NULL"))
		roundTrip(t, "integer", nil, new(0))
		roundTrip(t, "bool", sql.NullBool{}, sql.NullBool{Valid: true})
		roundTrip(t, "float", sql.Null[float64]{}, sql.Null[float64]{Valid: true})
		roundTrip(t, "time", nil, new(time.Time), new(time.Unix(0, 0).UTC()))
		roundTrip(t, "uuid", nil, new(uuid.Nil), new(uuid.Max))
	}},
	{text: "times read back in UTC and cut to microseconds", check: func(t *trial) {
		roundTrip(t, "utc", time.Time{}, time.Date(1582, 10, 10, 0, 0, 0, 0, time.UTC), time.UnixMicro(-1).UTC(),
			time.Date(9999, 12, 31, 23, 59, 59, 999_999_000, time.UTC))
		times := collectionOf[box[time.Time], int](t, "zoned")
		times.add(&box[time.Time]{1, time.Date(2024, 3, 1, 2, 0, 59, 999_999_999, time.FixedZone("", 5*3600+45*60))})
		times.holds(box[time.Time]{1, time.Date(2024, 2, 29, 20, 15, 59, 999_999_000, time.UTC)})
	}},
	{text: "structs and slices and maps read back as written", check: func(t *trial) {
		type nested struct {
			Big   int64
			Reals []float64
			Next  *nested
		}
		roundTrip(t, "struct", nested{}, nested{math.MaxInt64, []float64{0.1, 1e300, math.SmallestNonzeroFloat64}, &nested{Reals: []float64{}}})
		roundTrip(t, "slice", nil, []string{}, awkwardTexts)
		roundTrip(t, "map", nil, map[string]int{}, map[string]int{"": 1, "b": 2, "B": 3, `"`: 4})
	}},
	{text: "a Valuer with a Scanner reads back as written", check: func(t *trial) {
		roundTrip(t, "point", point{}, point{-1, 2})
	}},
	{text: "a value that some adapter cannot hold is ErrInvalid and names its field", check: func(t *trial) {
		refused(t, "float", math.NaN(), math.Inf(1), math.Inf(-1))
		refused(t, "text", "a\x00b", "\xff")
		refused[uint64](t, "unsigned", 1<<63)
		refused(t, "json", []string{"\x00"}, []string{"\xff"})
	}},
}

// roundTrip stores the values by every route, and reads them back each time.
func roundTrip[V any](t *trial, name string, values ...V) {
	t.Helper()
	// shifted gives each key another value than the step before did.
	shifted := func(by int) []box[V] {
		boxes := make([]box[V], len(values))
		for i := range boxes {
			boxes[i] = box[V]{i + 1, values[(i+by)%len(values)]}
		}
		return boxes
	}
	boxes := collectionOf[box[V], int](t, name)
	for step, write := range []func(*box[V]) error{
		func(b *box[V]) error { return boxes.Add(t.ctx, b) },
		func(b *box[V]) error { return boxes.Update(t.ctx, b) },
		func(b *box[V]) error { return boxes.Upsert(t.ctx, b) },
	} {
		for _, b := range shifted(step) {
			require.NoError(t, write(new(b)), name)
			require.Equal(t, b, *boxes.get(b.ID), name)
		}
	}
	boxes.clear()
	boxes.add(pointersTo(shifted(0))...)
	boxes.holds(shifted(0)...)
	boxes.save(boxes.Batch().Update(pointersTo(shifted(1))...), bestEffort)
	boxes.holds(shifted(1)...)
	boxes.save(boxes.Batch().Upsert(pointersTo(shifted(2))...), bestEffort)
	boxes.reopened().holds(shifted(2)...)
}

func refused[V any](t *trial, name string, values ...V) {
	t.Helper()
	boxes := collectionOf[box[V], int](t, name)
	for _, value := range values {
		err := boxes.Add(t.ctx, &box[V]{1, value})
		require.ErrorIs(t, err, contracts.ErrInvalid, "%#v", value)
		require.ErrorContains(t, err, "Value")
	}
	require.Zero(t, boxes.count(query.All()))
}
