// Package storetest gives each test an empty store of its own, as a URL. The
// test imports the adapters that it opens.
package storetest

import (
	"context"
	"crypto/rand"
	"database/sql"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/lib/pq" // to create and drop schemas
	"github.com/stretchr/testify/require"
)

// JSON returns the URL of an empty JSON store.
func JSON(t testing.TB) string { return "json://" + filepath.Join(t.TempDir(), "store") }

// SQLite returns the URL of a new SQLite file.
func SQLite(t testing.TB) string { return "sqlite://" + filepath.Join(t.TempDir(), "store.db") }

// Postgres returns a URL whose search path is a new schema on the server that
// REPOKIT_POSTGRES_URL names. The schema is dropped when the test ends. The URL
// has a query, so further options start with "&".
func Postgres(t testing.TB) string {
	t.Helper()
	server := os.Getenv("REPOKIT_POSTGRES_URL")
	if server == "" {
		t.Skip("PostgreSQL is NOT tested: REPOKIT_POSTGRES_URL is not set; `make test` starts a server")
	}
	schema := "repokit_test_" + strings.ToLower(rand.Text())
	Exec(t, server, "CREATE SCHEMA "+schema)
	t.Cleanup(func() { Exec(t, server, "DROP SCHEMA "+schema+" CASCADE") })

	parsed, err := url.Parse(server)
	require.NoError(t, err)
	options := parsed.Query()
	options.Set("search_path", schema)
	parsed.RawQuery = options.Encode()
	return parsed.String()
}

// Exec runs statements on a PostgreSQL connection of their own.
func Exec(t testing.TB, postgresURL, statements string) {
	t.Helper()
	db, err := sql.Open("postgres", postgresURL)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	_, err = db.ExecContext(context.WithoutCancel(t.Context()), statements)
	require.NoError(t, err)
}

// Each runs test on an empty store of each adapter, as subtests.
func Each(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	t.Run("json", func(t *testing.T) { test(t, JSON(t)) })
	EachSQL(t, test)
}

// EachSQL runs test on an empty store of each SQL adapter, as subtests.
func EachSQL(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, Postgres(t)) })
	t.Run("mysql", func(t *testing.T) { test(t, MySQL(t)) })
}
