package mapping

import (
	"database/sql"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

func TestOperandsTakeTheColumnsKind(t *testing.T) {
	id := adapters.UUID(someUUID.String())
	for _, c := range []struct {
		field, given any
		want         adapters.Value
	}{
		{0, nil, null},
		{0, (*int)(nil), null},
		{0, sql.NullInt64{}, null},
		{[]byte{}, []byte(nil), null},
		{int8(0), uint64(1000), adapters.Int(1000)},
		{uint8(0), -1, adapters.Int(-1)},
		{new(0), 5, adapters.Int(5)},
		{sql.NullInt32{}, new(int16(5)), adapters.Int(5)},
		{0.0, 3, adapters.Float(3)},
		{float32(0), 0.1, adapters.Float(float64(float32(0.1)))},
		{Status(""), "open", adapters.Text("open")},
		{"", Status("open"), adapters.Text("open")},
		{"", sql.NullString{String: "a", Valid: true}, adapters.Text("a")},
		{UserID{}, someUUID, id},
		{someUUID, strings.ToUpper(someUUID.String()), id},
		{Stamp{}, sampleTime.Add(time.Nanosecond), adapters.Time(sampleTime)},
		{time.Time{}, Stamp(sampleTime), adapters.Time(sampleTime)},
		{Money{}, Money{5}, adapters.Int(5)},
		{Colour(0), Colour(1), adapters.Text("red")},
		{Colour(0), "red", adapters.Text("red")},
	} {
		m, _ := holding(t, c.field, "")
		got, err := m.Operand(1, c.given)
		require.NoError(t, err)
		assert.Equal(t, c.want, got, "%T for %T", c.given, c.field)
	}
}

func TestOperandsThatWouldLoseOrMisleadAreRefused(t *testing.T) {
	for _, c := range [][2]any{
		{0, "1"}, {0, 1.5}, {0, true}, {0, uint64(1 << 63)}, {0, []int{1}}, {0, func() {}},
		{0.0, math.NaN()}, {0.0, int64(1<<53 + 1)}, {0.0, int64(math.MaxInt64)}, {float32(0), 1e39}, {float32(0), 1e-60},
		{"", 1}, {"", "\x00"}, {"", []byte("a")}, {someUUID, "x"}, {sampleTime, "2001-02-03"}, {Colour(0), 1},
	} {
		m, _ := holding(t, c[0], "")
		_, err := m.Operand(1, c[1])
		requireFault(t, err, contracts.ErrInvalid, `column "v"`, fmt.Sprintf("%T", c[1]))
	}
}
