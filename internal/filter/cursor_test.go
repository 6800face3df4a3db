package filter

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

var (
	scores = &adapters.Schema{Collection: "score", KeyColumns: 1, Columns: []adapters.Column{
		{Name: "id", Kind: adapters.KindText}, {Name: "points", Kind: adapters.KindFloat},
	}}
	byPoints = []adapters.Order{{Column: 1, Descending: true}, {Column: 0}}
)

func TestAForgedCursorIsCheckedLikeAnyInput(t *testing.T) {
	for _, place := range [][]adapters.Value{
		{adapters.Float(1)},
		{adapters.Float(1), {}},
		{adapters.Int(1), adapters.Text("a")},
		{adapters.Float(math.NaN()), adapters.Text("a")},
		{adapters.Float(1), adapters.Text("a\x00")},
	} {
		_, err := decodeCursor(scores, byPoints, Cursor(scores, byPoints, place))
		assert.ErrorIs(t, err, contracts.ErrInvalid, "%v", place)
	}
}

// FuzzCursor tries its input both as a cursor, and as the values of one whose checksums are right.
func FuzzCursor(f *testing.F) {
	place := []adapters.Value{adapters.Float(-2.5), adapters.Text("é")}
	f.Add([]byte(Cursor(scores, byPoints, place)))
	f.Add(adapters.AppendValues(nil, place...))
	f.Fuzz(func(t *testing.T, input []byte) {
		data := append(binary.BigEndian.AppendUint32([]byte{cursorVersion}, orderingSum(scores, byPoints)), input...)
		forged := cursorEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
		for _, cursor := range []query.Cursor{query.Cursor(input), query.Cursor(forged)} {
			place, err := decodeCursor(scores, byPoints, cursor)
			if err != nil {
				require.ErrorIs(t, err, contracts.ErrInvalid)
				continue
			}
			again, err := decodeCursor(scores, byPoints, Cursor(scores, byPoints, place))
			require.NoError(t, err)
			require.Equal(t, place, again)
		}
	})
}
