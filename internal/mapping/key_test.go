package mapping

import (
	"database/sql"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

type (
	keyed[K any] struct{ ID K }
	line         struct {
		ID    string
		Order string `repo:"key"`
		No    uint8  `repo:"key"`
	}
	lineKey struct {
		No    uint8
		Order string
	}
)

func checkGeneratedKey[K comparable](t *testing.T, kind adapters.Kind) {
	m, entity, key := mustCompile[keyed[K], K](t), &keyed[K]{}, make(adapters.Key, 1)
	require.NoError(t, m.KeyOf(entity, key))
	require.True(t, m.IsZeroKey(key))

	fresh, made := m.NewKey()
	require.Equal(t, kind != adapters.KindInt, made)
	if made {
		require.Equal(t, uuid.Version(7), uuid.MustParse(fresh.Text()).Version())
	} else {
		fresh = adapters.Int(7)
	}
	require.Equal(t, kind, fresh.Kind())

	m.SetKey(entity, fresh)
	require.NoError(t, m.EncodeKey(entity.ID, key))
	require.Equal(t, adapters.Key{fresh}, key)
	require.False(t, m.IsZeroKey(key))
	require.Equal(t, entity.ID, m.DecodeKey(key))

	m.SetKey(entity, adapters.Value{})
	require.Zero(t, entity.ID)
}

func TestAZeroKeyCanBeGeneratedAndTakenBack(t *testing.T) {
	checkGeneratedKey[string](t, adapters.KindText)
	checkGeneratedKey[Status](t, adapters.KindText)
	checkGeneratedKey[int8](t, adapters.KindInt)
	checkGeneratedKey[uint64](t, adapters.KindInt)
	checkGeneratedKey[uuid.UUID](t, adapters.KindUUID)
	checkGeneratedKey[UserID](t, adapters.KindUUID)
	checkGeneratedKey[struct{ uuid.UUID }](t, adapters.KindUUID)
}

func TestAKeyWhoseScanRefusesAUUIDIsNeverGenerated(t *testing.T) {
	assert.False(t, mustCompile[keyed[Colour], Colour](t).IsZeroKey(adapters.Key{adapters.Text("")}))
}

func TestCompositeKeysGoByFieldName(t *testing.T) {
	m, key := mustCompile[line, lineKey](t), make(adapters.Key, 2)
	want := adapters.Key{adapters.Text("a"), adapters.Int(2)}
	assert.Equal(t, []string{"order", "no", "id"}, columnsOf(t, m))
	require.NoError(t, m.EncodeKey(lineKey{No: 2, Order: "a"}, key))
	assert.Equal(t, want, key)
	clear(key)
	require.NoError(t, m.KeyOf(&line{No: 2, Order: "a"}, key))
	assert.Equal(t, want, key)
	assert.Equal(t, lineKey{No: 2, Order: "a"}, m.DecodeKey(key))
	assert.Nil(t, m.DecodeKey(adapters.Key{adapters.Text("a"), adapters.Int(256)}))
	assert.Nil(t, m.DecodeKey(nil))
	assert.False(t, m.IsZeroKey(adapters.Key{adapters.Text(""), adapters.Int(0)}))
}

func TestKeyTypesMustMatch(t *testing.T) {
	for want, err := range map[string]error{
		"key type is int, but key field ID is int64": refusal[keyed[int64], int](),
		"key type is string, but":                    refusal[keyed[Status], string](),
		"ID is []uint8; use string":                  refusal[keyed[[]byte], int](),
		"cannot be a key: it is float64":             refusal[keyed[float64], float64](),
		"cannot be a key: it is *string":             refusal[keyed[*string], *string](),
		"cannot be a key: it is sql.NullString":      refusal[keyed[sql.NullString], sql.NullString](),
		"a struct with field Order string":           refusal[line, string](),
		"a struct with field No uint8":               refusal[line, struct{ Order, No string }](),
		"field ID of the key type":                   refusal[line, line](),
	} {
		requireFault(t, err, contracts.ErrInvalid, want)
	}
}

func TestBadKeysAreRefusedOnEveryPath(t *testing.T) {
	m, key := mustCompile[keyed[string], string](t), make(adapters.Key, 1)
	require.NoError(t, m.EncodeKey(strings.Repeat("k", 1024), key))
	for id, want := range map[string]string{strings.Repeat("k", 1025): "1,024", "a\x00": "NUL", "\xff": "UTF-8"} {
		requireFault(t, m.EncodeKey(id, key), contracts.ErrInvalid, "field ID", want)
		requireFault(t, m.KeyOf(&keyed[string]{id}, key), contracts.ErrInvalid, "field ID", want)
		requireFault(t, m.Encode(&keyed[string]{id}, adapters.Record(key)), contracts.ErrInvalid, "field ID", want)
	}
	requireFault(t, m.EncodeKey(nil, key), contracts.ErrInvalid, "not string")
}

const tokenTag = `concurrency:"token"`

func TestAnUnsetTokenReadsAsAllBitsSetAndCanBeWrittenBack(t *testing.T) {
	for _, c := range []struct {
		loaded any
		unset  adapters.Value
		max    int64
	}{
		{int32(-1), adapters.Int(-1), math.MaxInt32},
		{int64(-1), adapters.Int(-1), math.MaxInt64},
		{-1, adapters.Int(-1), math.MaxInt},
		{Colour(-1), adapters.Int(-1), math.MaxInt32},
		{uint32(math.MaxUint32), adapters.Int(math.MaxUint32), math.MaxUint32},
		{uint64(math.MaxUint64), adapters.Int(-1), math.MaxInt64},
		{"0", adapters.Text("0"), 0},
		{Status("0"), adapters.Text("0"), 0},
	} {
		m, _ := holding(t, c.loaded, tokenTag)
		require.Equal(t, &adapters.Token{Column: 1, Unset: c.unset, Max: c.max}, schemaOf(t, m).Token)
		zero, err := m.Token(m.New())
		require.NoError(t, err)
		require.True(t, zero.IsZero() && !zero.IsNull())

		for _, stored := range []adapters.Value{{}, zero} {
			entity := m.New()
			require.NoError(t, m.Decode(adapters.Record{adapters.Text("a"), stored}, entity))
			require.Equal(t, c.loaded, valueIn(entity))
			token, err := m.Token(entity)
			require.NoError(t, err)
			require.Equal(t, c.unset, token)

			m.SetToken(entity, zero)
			require.Zero(t, valueIn(entity))
			m.SetToken(entity, token)
			require.Equal(t, c.loaded, valueIn(entity))
		}
		require.Equal(t, c.loaded, m.DecodeToken(c.unset))
		require.Nil(t, m.DecodeToken(adapters.Value{}))
	}
}

func TestBadTokensAreRefused(t *testing.T) {
	for _, value := range []any{int16(0), uint8(0), 1.5, new(int64), someUUID, sql.NullInt64{}} {
		_, err := Compile(entityWith(reflect.TypeOf(value), tokenTag), stringType)
		requireFault(t, err, contracts.ErrInvalid, "field V cannot be the token")
	}
	for _, value := range []any{uint64(1 << 63), "\x00"} {
		m, entity := holding(t, value, tokenTag)
		_, err := m.Token(entity)
		requireFault(t, err, contracts.ErrInvalid, "field V")
	}
}

func TestATypeWithoutATokenHasNULL(t *testing.T) {
	m, entity := holding(t, 5, "")
	m.SetToken(entity, adapters.Int(1))
	token, err := m.Token(entity)
	require.NoError(t, err)
	assert.True(t, token.IsNull())
	assert.Equal(t, 5, valueIn(entity))
	assert.Nil(t, m.DecodeToken(adapters.Int(1)))
}
