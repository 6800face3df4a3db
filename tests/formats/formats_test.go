// Package formats_test opens stores that releases have written. Each folder of
// testdata is one format version, and is never rewritten. To add one, run
//
//	scripts/with-postgres go test ./tests/formats -run TestEvery -record=v2
package formats_test

import (
	"database/sql"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type Sample struct {
	ID       int64
	Name     string `repo:"unique"`
	Active   bool
	Count    uint64
	Ratio    float64
	Data     []byte
	At       time.Time `repo:"index"`
	Lasts    time.Duration
	OwnerID  uuid.UUID
	Note     *string
	Reviewed sql.NullTime
	Tags     map[string][]int
	Version  int64 `concurrency:"token"`
}

type Seat struct {
	Hall    string `repo:"key"`
	Number  int32  `repo:"key"`
	Version string `concurrency:"token"`
}

type seatKey struct {
	Hall   string
	Number int32
}

// samples is what every fixture holds. A fourth, with the key 4, was deleted.
func samples() []*Sample {
	at := time.Date(2026, 12, 21, 1, 2, 3, 456789000, time.UTC)
	return []*Sample{
		{ID: 1, Version: 1},
		{
			ID: 2, Name: `Zoë's "☃"`, Active: true, Count: math.MaxInt64, Ratio: 0.1, Data: []byte{0, 255}, At: at, Lasts: time.Minute,
			OwnerID: uuid.MustParse("0192f0c1-7a3b-7c4d-8e5f-60718293a4b5"), Note: new("a\nb"),
			Reviewed: sql.NullTime{Time: at, Valid: true}, Tags: map[string][]int{"a": {1, 2}}, Version: 2,
		},
		{ID: 3, Name: "empty", Data: []byte{}, At: at.AddDate(-60, 0, 0), Note: new(""), Tags: map[string][]int{}, Version: 1},
	}
}

var byTime = query.Query{OrderBy: []query.Order{query.Desc("at")}, Limit: 1}

func open(t *testing.T, url string, mode repokit.SchemaMode) (*repokit.Store, *repokit.Repository[Sample, int64], *repokit.Repository[Seat, seatKey]) {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	repo, err := repokit.For[Sample, int64](t.Context(), store, repokit.WithSchema(mode))
	require.NoError(t, err)
	seats, err := repokit.For[Seat, seatKey](t.Context(), store, repokit.WithSchema(mode))
	require.NoError(t, err)
	return store, repo, seats
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(text)
}

func TestEveryReleasedFormatOpensWhole(t *testing.T) {
	if *newVersion != "" {
		record(t, filepath.Join("testdata", *newVersion))
	}
	versions, err := os.ReadDir("testdata")
	require.NoError(t, err)
	require.NotEmpty(t, versions)
	for _, version := range slices.DeleteFunc(versions, func(entry os.DirEntry) bool { return !entry.IsDir() }) {
		dir := t.TempDir()
		require.NoError(t, os.CopyFS(dir, os.DirFS(filepath.Join("testdata", version.Name()))))
		cursor := query.Cursor(read(t, dir, "cursor.txt"))
		t.Run(version.Name()+"/json", func(t *testing.T) { check(t, "json://"+filepath.Join(dir, "json"), cursor) })
		t.Run(version.Name()+"/sqlite", func(t *testing.T) { check(t, "sqlite://"+filepath.Join(dir, "sqlite.db"), cursor) })
		t.Run(version.Name()+"/postgres", func(t *testing.T) {
			url := storetest.Postgres(t)
			storetest.Exec(t, url, read(t, dir, "postgres.sql"))
			check(t, url, cursor)
		})
	}
}

// A fixture is written for MariaDB, and differs for MySQL only in its collation's name. To add one, save what DDL gives there.
func TestEveryMySQLFormatOpensWhole(t *testing.T) {
	fixtures, err := filepath.Glob(filepath.Join("testdata", "mysql-*.sql"))
	require.NoError(t, err)
	require.NotEmpty(t, fixtures)
	for _, fixture := range fixtures {
		url, script := storetest.MySQL(t), read(t, fixture)
		var version string
		require.NoError(t, storetest.OpenMySQL(t, storetest.MySQLConfig(t, url)).QueryRowContext(t.Context(), "SELECT VERSION()").Scan(&version))
		if !strings.Contains(version, "MariaDB") {
			script = strings.ReplaceAll(script, "utf8mb4_nopad_bin", "utf8mb4_0900_bin")
		}
		storetest.ExecMySQL(t, url, script)
		check(t, url, query.Cursor(read(t, "testdata", "v1", "cursor.txt")))
	}
}

func check(t *testing.T, url string, cursor query.Cursor) {
	t.Helper()
	ctx := t.Context()
	_, repo, seats := open(t, url, repokit.SchemaVerify)
	found, err := repo.Find(ctx, query.Query{})
	require.NoError(t, err)
	require.Equal(t, samples(), found)

	second := byTime
	second.After = cursor
	page, err := repo.Page(ctx, second)
	require.NoError(t, err)
	assert.Equal(t, samples()[2:], page.Items)

	require.NoError(t, repo.Update(ctx, found[1]))
	require.ErrorIs(t, repo.Update(ctx, samples()[1]), contracts.ErrConflict)
	require.ErrorIs(t, repo.Add(ctx, &Sample{ID: 4, Name: "empty"}), contracts.ErrDuplicate)
	added := &Sample{Name: "new"}
	require.NoError(t, repo.Add(ctx, added))
	assert.EqualValues(t, 5, added.ID, "a deleted key is not used again")

	seat, err := seats.Get(ctx, seatKey{"Aula", -7})
	require.NoError(t, err)
	require.NoError(t, seats.Delete(ctx, seat))
}
