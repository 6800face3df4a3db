// Package queries_test asks tables that other programs have made, and adapters that wrap a built-in one.
package queries_test

import (
	"context"
	"crypto/rand"
	"net/url"
	"strings"
	"testing"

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

var native = repokit.WithNativeComparison()

// collatedPostgres returns the URL of a new database. It has the collation nocase, which also
// ignores accents, and the type ext.citext, whose operators are not on the search path.
func collatedPostgres(t *testing.T) string {
	t.Helper()
	server, name := storetest.Postgres(t), "repokit_test_"+strings.ToLower(rand.Text())
	storetest.Exec(t, server, "CREATE DATABASE "+name+" TEMPLATE template0 LC_COLLATE 'C' LC_CTYPE 'C' ENCODING 'UTF8'")
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name+" WITH (FORCE)") })
	parsed, err := url.Parse(server)
	require.NoError(t, err)
	options := parsed.Query()
	options.Set("search_path", "public")
	options.Set("synchronous_commit", "off")
	parsed.Path, parsed.RawQuery = name, options.Encode()
	storetest.Exec(t, parsed.String(), `CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
		CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`)
	return parsed.String()
}

// eachCollated runs a test on each database. Its statements can name a collation nocase.
func eachCollated(t *testing.T, test func(t *testing.T, store *repokit.Store)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, open(t, storetest.SQLite(t))) })
	t.Run("postgres", func(t *testing.T) { test(t, open(t, collatedPostgres(t))) })
	t.Run("mysql", func(t *testing.T) { test(t, open(t, storetest.MySQL(t))) })
}

func open(t *testing.T, url string, opts ...repokit.Option) *repokit.Store {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func collection[T any, K comparable](t *testing.T, store *repokit.Store, name string, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	t.Helper()
	r, err := repokit.For[T, K](t.Context(), store, append(opts, repokit.WithCollection(name))...)
	require.NoError(t, err)
	return r
}

// forMySQL respells what MySQL lacks: the collation, an index on all of a text, and a numeric with any places.
var forMySQL = strings.NewReplacer("text COLLATE nocase", "varchar(20) COLLATE utf8mb4_unicode_ci", "numeric)", "numeric(30, 9))")

func exec(t *testing.T, store *repokit.Store, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		if store.Capabilities().Adapter == "mysql" {
			statement = forMySQL.Replace(statement)
		}
		require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
			_, err := db.ExecContext(t.Context(), statement)
			return err
		}), statement)
	}
}

// keysBySQL returns the one column of a query.
func keysBySQL(t *testing.T, store *repokit.Store, sql string) []string {
	t.Helper()
	keys, err := repokit.Select[string](t.Context(), store, sql)
	require.NoError(t, err, sql)
	return append([]string{}, keys...)
}

// keyed is an entity with a text key.
type keyed interface{ key() string }

func keysOf[T keyed](entities []*T) []string {
	keys := []string{}
	for _, entity := range entities {
		keys = append(keys, (*entity).key())
	}
	return keys
}

// readsAs checks that every kind of read gives the keys, in their order.
func readsAs[T keyed](ctx context.Context, t *testing.T, want []string, r *repokit.Repository[T, string], q query.Query) {
	t.Helper()
	found, err := r.Find(ctx, q)
	require.NoError(t, err)
	require.Equal(t, want, keysOf(found), "Find %+v", q)

	found = nil
	for entity, err := range r.Stream(ctx, q) {
		require.NoError(t, err)
		found = append(found, entity)
	}
	require.Equal(t, want, keysOf(found), "Stream %+v", q)

	for _, window := range [][2]int{{0, 1}, {2, 5}} {
		q.Offset, q.Limit, q.After, found = window[0], window[1], "", nil
		for more := true; more && len(found) <= len(want); more = q.After != "" {
			page, err := r.Page(ctx, q)
			require.NoError(t, err)
			found, q.After = append(found, page.Items...), page.Next
		}
		require.Equal(t, want[min(q.Offset, len(want)):], keysOf(found), "Page %+v", q)
	}
}

func errorOf[T any](_ T, err error) error { return err }
