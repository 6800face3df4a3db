package json

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/record"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
	"github.com/repokit/repokit/contracts"
)

// FuzzCollectionFile shows that a file is either refused with its place, or survives being saved.
func FuzzCollectionFile(f *testing.F) {
	for _, seed := range []string{
		people, "\xff\xfe[\x00]\x00", `[{"id":2,"Born":"3 Aug 2024 4:05 pm"},{"ID":1e0,"tags":{"a":[]},"x":"\ud800"}]`,
		`[{"id":1},{"id":1}]`, `[{"id":1,"score":1e-400,"ownerName":"","owner_name":""}]`, "[{}", "null",
	} {
		f.Add(seed)
	}
	codec := record.NewCodec(&adapters.Schema{KeyColumns: 1, Columns: []adapters.Column{
		{Name: "id", Kind: adapters.KindInt},
		{Name: "owner_name", Kind: adapters.KindText, Zero: adapters.Text("")},
		{Name: "score", Kind: adapters.KindFloat, Zero: adapters.Float(0)},
		{Name: "born", Kind: adapters.KindTime, Nullable: true},
		{Name: "tags", Kind: adapters.KindJSON, Nullable: true},
	}})
	f.Fuzz(func(t *testing.T, content string) {
		read := newTable("file", codec)
		if err := read.parse(content); err != nil {
			require.True(t, errors.Is(err, contracts.ErrCorrupt) || errors.Is(err, contracts.ErrInvalid), err)
			require.ErrorContains(t, err, "file, line ")
			return
		}
		saved, again := read.rendered().source, newTable("file", codec)
		require.True(t, json.Valid([]byte(saved)))
		require.InDelta(t, len(saved), read.size, 2)
		require.NoError(t, again.parse(saved))
		require.Equal(t, read.rows.Len(), again.rows.Len())

		object, values := codec.NewObject(), make(adapters.Record, len(codec.Schema.Columns))
		read.rows.Ascend(func(r *row) bool {
			compact := syntax.AppendCompact(nil, r.text)
			require.Equal(t, compact, syntax.AppendCompact(nil, again.find(r.key).text))
			object.Load(r.text)
			if err := object.Read(values); err != nil {
				require.ErrorContains(t, read.placed(r, err), "file, line ")
				return true
			}
			merged, err := object.AppendMerged(nil, values, read.spellings)
			require.NoError(t, err)
			require.Equal(t, string(compact), string(merged), "saving what was read changes nothing")
			return true
		})
	})
}
