// Package types_test pairs the types that Go programs use with the columns that other programs have made.
package types_test

import (
	"crypto/rand"
	"database/sql"
	"strconv"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

// db is a store that is open until its test ends.
type db struct {
	*testing.T
	store *repokit.Store
}

func open(t *testing.T, url string) db {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return db{t, store}
}

// onPostgres runs a test by URL, and on an application's pool of pgx whose sessions have unusual settings.
func onPostgres(t *testing.T, test func(db)) {
	t.Helper()
	t.Parallel()
	const types = `CREATE TYPE mood AS ENUM ('sad', 'very happy'); CREATE DOMAIN small AS int2 CHECK (VALUE > 0); CREATE DOMAIN labels AS varchar(4)[];
		CREATE DOMAIN feeling AS mood; CREATE TYPE pair AS (a int, b text)`
	t.Run("url", func(t *testing.T) {
		d := open(t, storetest.Postgres(t))
		d.exec(types)
		test(d)
	})
	t.Run("pgx", func(t *testing.T) {
		pool, err := sql.Open("pgx", storetest.Postgres(t)+"&timezone=America/New_York")
		require.NoError(t, err)
		store, err := repokit.New(t.Context(), postgres.FromDB(pool))
		require.NoError(t, err)
		t.Cleanup(func() {
			require.NoError(t, store.Close())
			require.NoError(t, pool.Close())
		})
		d := db{t, store}
		d.exec(types)
		test(d)
	})
}

func (d db) exec(statements string, args ...any) {
	d.Helper()
	require.NoError(d, d.store.SQL(d.Context(), func(conn contracts.DBTX) error {
		_, err := conn.ExecContext(d.Context(), statements, args...)
		return err
	}), statements)
}

func (d db) texts(statement string) []string {
	d.Helper()
	texts, err := repokit.Select[string](d.Context(), d.store, statement)
	require.NoError(d, err, statement)
	return texts
}

func repository[T any, K comparable](d db, collection string, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	d.Helper()
	r, err := repokit.For[T, K](d.Context(), d.store, append(opts, repokit.WithCollection(collection))...)
	require.NoError(d, err)
	return r
}

type cell[V any] struct {
	ID int64
	V  V
}

// cells makes a table whose column v has a type, with a row for each SQL literal. Their keys count from 1.
func cells[V any](d db, columnType string, literals ...string) (r *repokit.Repository[cell[V], int64], table string) {
	d.Helper()
	table = "t" + rand.Text()
	d.exec("CREATE TABLE " + table + " (id integer PRIMARY KEY, v " + columnType + ")")
	for i, literal := range literals {
		d.exec("INSERT INTO " + table + " VALUES (" + strconv.Itoa(i+1) + ", " + literal + ")")
	}
	return repository[cell[V], int64](d, table), table
}

// keeps checks that a column's values read, and are unchanged by every way to write them back. It returns the rows.
func keeps[V any](d db, columnType string, literals ...string) (*repokit.Repository[cell[V], int64], []*cell[V]) {
	d.Helper()
	ctx := d.Context()
	r, table := cells[V](d, columnType, literals...)
	dump := func() []string { return d.texts("SELECT coalesce(v::text, 'NULL') FROM " + table + " ORDER BY id") }
	before := dump()
	rows, err := r.Find(ctx, query.Query{})
	require.NoError(d, err, columnType)
	for _, row := range rows {
		require.NoError(d, r.Update(ctx, row), "%s %v", columnType, row)
	}
	require.Equal(d, before, dump(), columnType)
	for _, batch := range []contracts.IBatchSet[cell[V], int64]{r.Batch().Update(rows...), r.Batch().Upsert(rows...), r.Batch().Delete(rows...).Add(rows...)} {
		_, err := batch.Save(ctx, atomically)
		require.NoError(d, err, columnType)
		require.Equal(d, before, dump(), columnType)
	}
	return r, rows
}

// reads is keeps for one value, and NULL if the field has it.
func reads[V any](d db, columnType, literal string, want V) {
	d.Helper()
	_, rows := keeps[V](d, columnType, literal, literal, literal)
	assert.Equal(d, want, rows[0].V, columnType)
}

// finds is keeps for values that differ. Each must also be found by a filter, and be paged once.
func finds[V any](d db, columnType string, literals ...string) {
	d.Helper()
	r, rows := keeps[V](d, columnType, literals...)
	var values []any
	for _, row := range rows {
		values = append(values, row.V)
		assert.Equal(d, []int64{row.ID}, ids(d, r, query.Query{Where: query.Eq("v", row.V)}), "%s %v", columnType, row.V)
		assert.Len(d, ids(d, r, query.Query{Where: query.Ne("v", row.V)}), len(rows)-1, "%s %v", columnType, row.V)
	}
	all := ids(d, r, query.Query{})
	assert.Equal(d, all, ids(d, r, query.Query{Where: query.In("v", values...)}), columnType)
	for _, order := range []query.Order{query.Asc("v"), query.Desc("v")} {
		assert.ElementsMatch(d, all, ids(d, r, query.Query{OrderBy: []query.Order{order}, Limit: 1}), columnType)
	}
}

// pages returns the entities of all of a query's pages.
func pages[T any, K comparable](d db, r *repokit.Repository[T, K], q query.Query) (all []*T, err error) {
	for {
		page, err := r.Page(d.Context(), q)
		if all, q.After = append(all, page.Items...), page.Next; err != nil || q.After == "" {
			return all, err
		}
	}
}

func ids[V any](d db, r *repokit.Repository[cell[V], int64], q query.Query) (keys []int64) {
	d.Helper()
	rows, err := pages(d, r, q)
	require.NoError(d, err, "%+v", q)
	for _, row := range rows {
		keys = append(keys, row.ID)
	}
	return keys
}

// refuses checks that a value is not written.
func refuses[V any](d db, columnType string, v V) {
	d.Helper()
	r, _ := cells[V](d, columnType)
	err := r.Add(d.Context(), &cell[V]{1, v})
	require.ErrorIs(d, err, contracts.ErrInvalid, "%s %v", columnType, v)
	assert.ErrorContains(d, err, `column "v"`)
}
