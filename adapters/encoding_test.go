package adapters_test

import (
	"bytes"
	"encoding/hex"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

func TestEncodingsSortAsTheirValuesAndDecodeToThem(t *testing.T) {
	awkwardBytes := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 0xFF}), 0, 4)
	key := rapid.SliceOfN(rapid.OneOf(
		rapid.Just(adapters.Value{}),
		rapid.Map(rapid.Bool(), adapters.Bool),
		rapid.Map(rapid.Int64(), adapters.Int),
		rapid.Map(rapid.Float64(), adapters.Float),
		rapid.Map(awkwardBytes, adapters.Bytes),
	), 1, 2)
	rapid.Check(t, func(t *rapid.T) {
		for range 50 {
			a, b := key.Draw(t, "a"), key.Draw(t, "b")
			encoded := adapters.AppendValues(nil, a...)
			require.Equal(t, adapters.Key(a).Compare(b), bytes.Compare(encoded, adapters.AppendValues(nil, b...)))
			decoded, err := adapters.DecodeValues(nil, encoded)
			require.NoError(t, err)
			require.Equal(t, a, decoded)
		}
	})
}

func TestTheEncodingNeverChanges(t *testing.T) {
	encoded := adapters.AppendValues(nil, adapters.Value{}, adapters.Bool(true), adapters.Int(-2), adapters.Float(-1.5),
		adapters.Text("é"), adapters.Bytes([]byte{0}), adapters.Time(time.UnixMicro(5)), adapters.UUID("a"), adapters.JSON("1"))
	assert.Equal(t, "00"+"018000000000000001"+"027ffffffffffffffe"+"034007ffffffffffff"+
		"04c3a90001"+"0500ff0001"+"068000000000000005"+"07610001"+"08310001", hex.EncodeToString(encoded))
}

func TestADamagedEncodingIsCorrupt(t *testing.T) {
	for _, damaged := range []string{"09", "0280", "0461", "046100", "0400020001", "018000000000000002"} {
		data, err := hex.DecodeString(damaged)
		require.NoError(t, err)
		_, err = adapters.DecodeValues(nil, data)
		assert.ErrorIs(t, err, contracts.ErrCorrupt, damaged)
	}
}
