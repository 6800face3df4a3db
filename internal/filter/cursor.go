package filter

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/google/uuid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/plaintext"
	"github.com/repokit/repokit/query"
)

// A cursor is base64url of: a version byte, a checksum of the ordering, the
// values of a place, and a checksum of all before it.
const (
	cursorVersion = 1
	cursorHeader  = 1 + crc32.Size
)

var cursorEncoding = base64.RawURLEncoding.Strict()

// Cursor encodes a place in an ordering.
func Cursor(schema *adapters.Schema, ordering []adapters.Order, place []adapters.Value) query.Cursor {
	data := binary.BigEndian.AppendUint32([]byte{cursorVersion}, orderingSum(schema, ordering))
	data = adapters.AppendValues(data, place...)
	return query.Cursor(cursorEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))))
}

var errDamagedCursor = errs.Invalidf("the cursor in After is damaged")

func decodeCursor(schema *adapters.Schema, ordering []adapters.Order, cursor query.Cursor) ([]adapters.Value, error) {
	data, err := cursorEncoding.DecodeString(string(cursor))
	end := len(data) - crc32.Size
	if err != nil || end < cursorHeader || data[0] != cursorVersion || binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return nil, errDamagedCursor
	}
	if binary.BigEndian.Uint32(data[1:]) != orderingSum(schema, ordering) {
		return nil, errs.Invalidf("the cursor in After is from another collection or ordering, or from a repository that compares otherwise")
	}
	place, err := adapters.DecodeValues(nil, data[cursorHeader:end])
	if err != nil || len(place) != len(ordering) {
		return nil, errDamagedCursor
	}
	// Anyone can compute a checksum, so the values are checked like any other input.
	for i, order := range ordering {
		null := place[i].IsNull() && order.Column >= schema.KeyColumns
		column := &schema.Columns[order.Column]
		if !null && (place[i].Kind() != column.Kind || !isStorable(place[i]) || column.Decimal && !decimal.Valid(place[i].Text())) {
			return nil, errDamagedCursor
		}
	}
	return place, nil
}

func orderingSum(schema *adapters.Schema, ordering []adapters.Order) uint32 {
	text := []byte(schema.Collection)
	for _, order := range ordering {
		text = fmt.Appendf(text, "\x00%s\x00%t", schema.Columns[order.Column].Name, order.Descending)
	}
	if schema.NativeComparison {
		text = append(text, "\x00native"...)
	}
	return crc32.ChecksumIEEE(text)
}

// isStorable reports whether a value is what its kind promises an adapter.
func isStorable(v adapters.Value) bool {
	switch v.Kind() {
	case adapters.KindFloat:
		return !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0)
	case adapters.KindText:
		return plaintext.Valid(v.Text())
	case adapters.KindTime:
		return v.Time().Year() >= 1 && v.Time().Year() <= 9999
	case adapters.KindUUID:
		id, err := uuid.Parse(v.Text())
		return err == nil && id.String() == v.Text()
	default:
		return true
	}
}
