package sqlite_test

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type cell[T any] struct {
	ID int64
	V  T
}

var inCells = repokit.WithCollection("cell")

// cells returns a store whose table has a row for each SQL value.
func cells(t *testing.T, declared string, values ...string) *repokit.Store {
	t.Helper()
	store := sqltest.Open(t, "sqlite://:memory:")
	sqltest.Exec(t, store, "CREATE TABLE cell (id INTEGER PRIMARY KEY, v "+declared+")")
	for _, value := range values {
		sqltest.Exec(t, store, "INSERT INTO cell (v) VALUES ("+value+")")
	}
	return store
}

// checkSpelling shows that a stored value is read, found, paged past, and written as it was.
func checkSpelling[T any](t *testing.T, declared, stored string, want T) {
	t.Run(declared+" "+stored, func(t *testing.T) {
		store, ctx := cells(t, declared, stored), t.Context()
		repository := sqltest.For[cell[T], int64](t, store, inCells)
		require.NoError(t, repository.Update(ctx, &cell[T]{1, want}))
		require.NoError(t, repository.Add(ctx, &cell[T]{2, want}))
		assert.Equal(t, 2, sqltest.Scalar[int](t, store, "SELECT count(*) FROM cell WHERE +v = "+stored))
		for _, order := range []query.Order{query.Asc("v"), query.Desc("v")} {
			q := query.Query{Where: query.Eq("v", want), OrderBy: []query.Order{order}, Limit: 1}
			for id := range int64(2) {
				page, err := repository.Page(ctx, q)
				require.NoError(t, err)
				require.Equal(t, []*cell[T]{{id + 1, want}}, page.Items)
				q.After = page.Next
			}
			assert.Empty(t, q.After)
		}
	})
}

func checkRefused[T any](t *testing.T, declared string, values ...string) {
	t.Helper()
	_, err := repokit.For[cell[T], int64](t.Context(), cells(t, declared, values...), inCells)
	require.ErrorIs(t, err, contracts.ErrSchema, values)
	assert.ErrorContains(t, err, "mixed or unknown spellings")
}

func checkUnread[T any](t *testing.T, declared, stored string) {
	t.Helper()
	store := cells(t, declared)
	repository := sqltest.For[cell[T], int64](t, store, inCells)
	sqltest.Exec(t, store, "INSERT INTO cell VALUES (1, "+stored+")")
	_, err := repository.Get(t.Context(), 1)
	assert.ErrorIs(t, err, contracts.ErrSchema, stored)
}

const (
	someUUID   = "6ba7b810-9dad-11d1-80b4-00c04fd430c8"
	someDigits = "6ba7b8109dad11d180b400c04fd430c8"
)

func TestAColumnKeepsItsSpelling(t *testing.T) {
	for _, declared := range []string{"TEXT", "BLOB", "UUID", "TEXT COLLATE NOCASE"} {
		for _, stored := range []string{
			"'" + someUUID + "'", "upper('" + someUUID + "')", "CAST('" + someUUID + "' AS BLOB)",
			"'" + someDigits + "'", "upper('" + someDigits + "')", "x'" + someDigits + "'",
		} {
			checkSpelling(t, declared, stored, uuid.MustParse(someUUID))
		}
	}
	checkSpelling(t, "BOOLEAN", "'t'", true)
	checkSpelling(t, "BOOLEAN", "'false'", false)
	checkSpelling(t, "BLOB", "'x'", []byte("x"))
	checkSpelling(t, "BLOB", "'x'", "x")
	checkSpelling(t, "TEXT", "x'78'", []byte("x"))
	checkSpelling(t, "NUMERIC", "19.99", float32(19.99))
	checkSpelling(t, "REAL", "19.989999771118164", float32(19.99))
	checkSpelling(t, "REAL", "7.038531e-26", float32(7.038531e-26))
}

func TestATimeColumnKeepsItsSpelling(t *testing.T) {
	at := time.Date(2024, 3, 2, 15, 4, 5, 120_000_000, time.UTC)
	for _, c := range [][2]string{
		{"DATETIME", "'2024-03-02 15:04:05.12+00:00'"}, {"DATETIME", "'2024-03-02 17:04:05.12+02:00'"},
		{"TEXT", "'2024-03-02T15:04:05.120Z'"}, {"DATETIME", "'2024-03-02 15:04:05.120000'"},
		{"TEXT", "'2024-03-02 16:04:05.12 +0100 CET'"}, {"DATE", "'2024-03-02 15:04:05.12'"},
		{"DATETIME", "1709391845120"}, {"INTEGER", "1709391845120000"}, {"REAL", "1709391845.12"},
		{"DATETIME", "julianday('2024-03-02 15:04:05.12')"},
	} {
		checkSpelling(t, c[0], c[1], at)
	}
	checkSpelling(t, "TIMESTAMP", "1709391845", at.Truncate(time.Second))
	checkSpelling(t, "TEXT", "'2024-03-02'", at.Truncate(24*time.Hour))

	// The spelling of most rows counts, and a text grows to hold a finer time.
	store := cells(t, "TEXT", "NULL", "'2024-03-02 15:04:05'", "'2024-03-02T15:04:05.120Z'", "'2024-03-02T15:04:05.000Z'")
	require.NoError(t, sqltest.For[cell[time.Time], int64](t, store, inCells).Add(t.Context(), &cell[time.Time]{9, at.Add(10 * time.Microsecond)}))
	assert.Equal(t, "2024-03-02T15:04:05.120010Z", sqltest.Scalar[string](t, store, "SELECT v FROM cell WHERE id = 9"))
}

func TestSpellingsThatEqualityWouldMissAreRefusedByFor(t *testing.T) {
	checkRefused[uuid.UUID](t, "TEXT", "'"+someUUID+"'", "x'"+someDigits+"'")
	checkRefused[uuid.UUID](t, "TEXT", "'{"+someUUID+"}'")
	checkRefused[bool](t, "BOOLEAN", "'t'", "1")
	checkRefused[string](t, "TEXT", "'x'", "x'78'")
	checkRefused[string](t, "", "5")
	checkRefused[int](t, "", "'5'")
	checkRefused[float32](t, "REAL", "19.99", "19.989999771118164")
	checkRefused[time.Time](t, "INTEGER", "1709391845120000000")
	checkRefused[time.Time](t, "TEXT", "'03/02/2024'")
}

func TestAValueThatEqualityWouldMissIsNotRead(t *testing.T) {
	checkUnread[uuid.UUID](t, "TEXT", "x'"+someDigits+"'")
	checkUnread[uuid.UUID](t, "TEXT", "'"+someDigits+"'")
	checkUnread[uuid.UUID](t, "BLOB", "'"+someUUID+"'")
	checkUnread[bool](t, "BOOLEAN", "'t'")
	checkUnread[string](t, "TEXT", "x'78'")
	checkUnread[[]byte](t, "BLOB", "'x'")
	checkUnread[float64](t, "", "'1.5'")
	checkUnread[float32](t, "NUMERIC", "1234567.89")
	checkUnread[float32](t, "NUMERIC", "16777217")
}

func TestAKeyInItsColumnsSpellingIsNotStoredTwice(t *testing.T) {
	type key struct {
		ID uuid.UUID
		At time.Time
	}
	type visit struct {
		ID uuid.UUID `repo:"key"`
		At time.Time `repo:"key"`
		N  int
	}
	url := storetest.SQLite(t)
	store, ctx := sqltest.Open(t, url), t.Context()
	sqltest.Exec(t, store, "CREATE TABLE visit (id TEXT, at DATETIME, n INT, PRIMARY KEY (id, at)); INSERT INTO visit VALUES (x'"+someDigits+"', '2024-03-02T15:04:05Z', 0)")
	visits, v := sqltest.For[visit, key](t, store), &visit{uuid.MustParse(someUUID), time.Date(2024, 3, 2, 15, 4, 5, 0, time.UTC), 1}
	require.ErrorIs(t, visits.Add(ctx, v), contracts.ErrDuplicate)
	require.NoError(t, visits.Upsert(ctx, v))
	got, err := visits.Get(ctx, key{v.ID, v.At})
	require.NoError(t, err)
	assert.Equal(t, v, got)
	assert.Equal(t, 1, sqltest.Scalar[int](t, store, "SELECT count(*) FROM visit"))

	for _, rows := range []string{"(NULL, '2024-03-02'), (NULL, 1709391845)", "(NULL, '2024-03-02 15:04:05+02:00')", "(NULL, '2024-03-02T15:04:05.123456789Z')"} {
		sqltest.Exec(t, store, "DELETE FROM visit; INSERT INTO visit (id, at) VALUES "+rows)
		_, err = repokit.For[visit, key](ctx, sqltest.Open(t, url))
		assert.ErrorIs(t, err, contracts.ErrSchema, rows)
	}
}
