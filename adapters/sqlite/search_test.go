package sqlite

import (
	"database/sql"
	"fmt"
	"math"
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

func TestEqFoldIsExactInEveryEncodingAndCollation(t *testing.T) {
	for _, encoding := range []string{"UTF-8", "UTF-16le"} {
		url := storetest.SQLite(t)
		db, err := sql.Open("sqlite3", strings.TrimPrefix(url, "sqlite://"))
		require.NoError(t, err)
		_, err = db.ExecContext(t.Context(), "PRAGMA encoding = '"+encoding+"'; CREATE TABLE first (id)")
		require.NoError(t, err)
		require.NoError(t, db.Close())
		store := sqltest.Open(t, url+"?sync=off")
		for i, columnType := range []string{"TEXT", "TEXT COLLATE NOCASE", "TEXT COLLATE RTRIM", ""} {
			sqltest.Exec(t, store, fmt.Sprintf("CREATE TABLE cell%d (id INTEGER PRIMARY KEY, v %s); CREATE INDEX by_v%[1]d ON cell%[1]d (v)", i, columnType))
			sqltest.CheckFold(t, store, repokit.WithCollection(fmt.Sprint("cell", i)))
		}
	}
}

func TestEqFoldSeeksInAnIndexOnLowerOrNoCase(t *testing.T) {
	url := storetest.SQLite(t)
	sqltest.Exec(t, sqltest.Open(t, url), `CREATE TABLE person (id INTEGER PRIMARY KEY, email TEXT, login TEXT COLLATE NOCASE UNIQUE, name VARCHAR(9));
		CREATE UNIQUE INDEX by_email ON person (lower(email)); CREATE INDEX by_name ON person (name COLLATE NOCASE)`)
	f, err := locate(settings{path: strings.TrimPrefix(url, "sqlite://"), readers: maxReaders})
	require.NoError(t, err)
	db := f.database()
	t.Cleanup(func() { require.NoError(t, sqlstore.New(db).Close()) })
	for _, column := range []string{"email", "login", "name"} {
		schema := &adapters.Schema{Collection: "person", KeyColumns: 1, Columns: []adapters.Column{
			{Name: "id", Kind: adapters.KindInt, Max: math.MaxInt64}, {Name: column, Kind: adapters.KindText},
		}}
		for _, text := range []string{"ann@example.com", "kirill.kikin@example.com", "владимир", "достопримечательность"} {
			if column != "email" && text == "достопримечательность" {
				continue // NOCASE keeps two million variants of it apart
			}
			where := adapters.Condition{Op: query.OpEqFold, Column: 1, Values: []adapters.Value{adapters.Text(text)}}
			plan := sqltest.Explain(t, db, "EXPLAIN QUERY PLAN", adapters.QueryRequest{Schema: schema, Where: where, OrderBy: []adapters.Order{{}}})
			assert.NotContains(t, plan, "SCAN t", "%s: %s", column, text)
		}
	}
}
