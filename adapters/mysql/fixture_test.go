package mysql_test

import (
	"crypto/rand"
	"database/sql"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

// outsider returns another program's pool on the database of a URL.
func outsider(t testing.TB, mysqlURL string) *sql.DB {
	t.Helper()
	return storetest.OpenMySQL(t, storetest.MySQLConfig(t, mysqlURL))
}

// queryOne returns the one value of a query.
func queryOne[T any](t testing.TB, db *sql.DB, query string, args ...any) (value T) {
	t.Helper()
	require.NoError(t, db.QueryRowContext(t.Context(), query, args...).Scan(&value))
	return value
}

// holdOpen runs statements in another program's transaction, which keeps its locks until release is called or the test ends.
func holdOpen(t testing.TB, mysqlURL string, statements ...string) (release func()) {
	t.Helper()
	db := outsider(t, mysqlURL)
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	release = func() { // it may be called again
		_, _ = conn.ExecContext(t.Context(), "ROLLBACK")
		_, _ = conn.ExecContext(t.Context(), "UNLOCK TABLES")
		_, _ = conn.Close(), db.Close()
	}
	t.Cleanup(release)
	for _, statement := range append([]string{"SET TRANSACTION ISOLATION LEVEL READ COMMITTED", "BEGIN"}, statements...) {
		_, err := conn.ExecContext(t.Context(), statement)
		require.NoError(t, err)
	}
	return release
}

// narrowUser returns the URL of a new user who has only some privileges on the database of a URL, such as "SELECT, INSERT".
func narrowUser(t testing.TB, mysqlURL, privileges string) string {
	t.Helper()
	parsed, err := url.Parse(mysqlURL)
	require.NoError(t, err)
	name, password := "repokit_"+strings.ToLower(rand.Text()[:16]), rand.Text()
	storetest.ExecMySQL(t, mysqlURL, "CREATE USER "+name+" IDENTIFIED BY '"+password+"'; GRANT "+privileges+" ON "+parsed.Path[1:]+".* TO "+name)
	t.Cleanup(func() { storetest.ExecMySQL(t, mysqlURL, "DROP USER "+name) })
	parsed.User = url.UserPassword(name, password)
	return parsed.String()
}
