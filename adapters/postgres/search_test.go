package postgres

import (
	"crypto/rand"
	"fmt"
	"math"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var locales = map[string]string{
	"C":       "ENCODING 'UTF8' LOCALE 'C'",
	"UTF-8":   "ENCODING 'UTF8' LOCALE 'C.utf8'",
	"Turkish": "ENCODING 'UTF8' LOCALE 'C.utf8' LOCALE_PROVIDER icu ICU_LOCALE 'tr'",
}

// databaseWith returns the URL of a new database, which has citext off its search path.
func databaseWith(t *testing.T, options string) string {
	t.Helper()
	server, name := storetest.Postgres(t), "repokit_test_"+strings.ToLower(rand.Text())
	storetest.Exec(t, server, "CREATE DATABASE "+name+" TEMPLATE template0 "+options)
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name) })
	parsed, err := url.Parse(server)
	require.NoError(t, err)
	settings := parsed.Query()
	settings.Del("search_path")
	settings.Set("synchronous_commit", "off")
	parsed.Path, parsed.RawQuery = name, settings.Encode()
	storetest.Exec(t, parsed.String(), "CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions")
	return parsed.String()
}

func checkFoldOn(t *testing.T, store *repokit.Store, columnTypes ...string) {
	t.Helper()
	for i, columnType := range columnTypes {
		t.Run(columnType, func(t *testing.T) {
			sqltest.Exec(t, store, fmt.Sprintf("CREATE TABLE cell%d (id int PRIMARY KEY, v %s)", i, columnType))
			sqltest.CheckFold(t, store, repokit.WithCollection(fmt.Sprint("cell", i)))
		})
	}
}

func explainOn(t *testing.T, url string) func(*adapters.Schema, adapters.Condition) string {
	t.Helper()
	servers, err := newCluster(url)
	require.NoError(t, err)
	db := servers.database()
	t.Cleanup(func() { require.NoError(t, sqlstore.New(db).Close()) })
	return func(schema *adapters.Schema, where adapters.Condition) string {
		req := adapters.QueryRequest{Schema: schema, Where: where, OrderBy: []adapters.Order{{}}}
		return sqltest.Explain(t, db, "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF)", req)
	}
}

var idColumn = adapters.Column{Name: "id", Kind: adapters.KindInt, Max: math.MaxInt32}

func TestEqFoldIsExactAndSeeksInAnIndexUnderEveryLocale(t *testing.T) {
	for locale, options := range locales {
		t.Run(locale, func(t *testing.T) {
			t.Parallel()
			url := databaseWith(t, options)
			store := sqltest.Open(t, url)
			checkFoldOn(t, store, "text", "extensions.citext")

			sqltest.Exec(t, store, `CREATE TABLE person (id int PRIMARY KEY, email varchar(80), login extensions.citext UNIQUE, own text COLLATE "C");
				INSERT INTO person SELECT n, e, e, e FROM generate_series(1, 5000) n, concat(n, '.Kirill@Example.com') e;
				CREATE UNIQUE INDEX ON person (lower(email)); CREATE INDEX ON person (lower(own))`)
			schema := &adapters.Schema{Collection: "person", KeyColumns: 1, Columns: []adapters.Column{
				idColumn, {Name: "email", Kind: adapters.KindText}, {Name: "login", Kind: adapters.KindText}, {Name: "own", Kind: adapters.KindText},
			}}
			explain := explainOn(t, url)
			for column := 1; column <= 3; column++ {
				for _, text := range []string{"ann@example.com", "77.kirill@example.com", "élodie.müller@example.com", "достопримечательность@example.com"} {
					if locale == "C" && column == 2 && text[0] == "д"[0] {
						continue // citext under the C locale keeps two million variants of it apart
					}
					plan := explain(schema, adapters.Condition{Op: query.OpEqFold, Column: column, Values: []adapters.Value{adapters.Text(text)}})
					assert.Contains(t, plan, "Index Cond", text)
					assert.NotRegexp(t, `Seq Scan|Filter: \d{3}`, plan, text)
				}
			}
		})
	}
}

func TestEqFoldIsExactUnderEveryCollationAndOnEveryTypeOfText(t *testing.T) {
	store := sqltest.Open(t, storetest.Postgres(t)+"&synchronous_commit=off")
	sqltest.Exec(t, store, `CREATE COLLATION "no case" (provider = icu, locale = 'und-u-ks-level1', deterministic = false); CREATE DOMAIN label AS text`)
	checkFoldOn(t, store, `text COLLATE "und-x-icu"`, `text COLLATE "lt-x-icu"`, `text COLLATE "el-x-icu"`, `text COLLATE "C.utf8"`, `text COLLATE "no case"`,
		"char(40)", "label", "name", "bytea")
}

func TestEqFoldIsExactInEveryEncoding(t *testing.T) {
	for _, options := range []string{"'SQL_ASCII'", "'EUC_KR'", "'LATIN5' LOCALE_PROVIDER icu ICU_LOCALE 'tr'"} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			checkFoldOn(t, sqltest.Open(t, databaseWith(t, "LOCALE 'C' ENCODING "+options)), "text", "extensions.citext")
		})
	}
}

func TestHasSeeksInAGINIndex(t *testing.T) {
	url := storetest.Postgres(t)
	storetest.Exec(t, url, `CREATE TYPE mood AS ENUM ('calm', 'wild');
		CREATE TABLE post (id int PRIMARY KEY, doc jsonb, tags text[], moods mood[], refs uuid[], scores float8[]);
		INSERT INTO post SELECT n, jsonb_build_array(n::text), ARRAY[n], '{calm}', ARRAY[md5(n::text)::uuid], ARRAY[n] FROM generate_series(1, 10000) n;
		CREATE INDEX ON post USING gin (doc jsonb_path_ops); CREATE INDEX ON post USING gin (tags, moods, refs, scores)`)
	explain := explainOn(t, url)
	for name, v := range map[string]adapters.Value{
		"doc": adapters.Text("7"), "tags": adapters.Text("7"), "moods": adapters.Text("wild"),
		"refs": adapters.Text("8f14e45f-ceea-167a-5a36-dedd4bea2543"), "scores": adapters.Float(7),
	} {
		list := adapters.Column{Name: name, Kind: adapters.KindJSON, Elements: &adapters.Elements{Column: adapters.Column{Kind: v.Kind()}}}
		plan := explain(&adapters.Schema{Collection: "post", KeyColumns: 1, Columns: []adapters.Column{idColumn, list}},
			adapters.Condition{Op: query.OpHas, Column: 1, Values: []adapters.Value{v, adapters.JSON("[" + v.String() + "]")}})
		assert.Contains(t, plan, "Bitmap Index Scan", name)
	}
}
