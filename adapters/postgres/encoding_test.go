package postgres_test

import (
	"crypto/rand"
	"database/sql"
	"net/url"
	"strings"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// encodedDatabase returns the URL of a new database.
func encodedDatabase(t *testing.T, encoding string) string {
	t.Helper()
	server, name := storetest.Postgres(t), "repokit_test_"+strings.ToLower(rand.Text())
	storetest.Exec(t, server, "CREATE DATABASE "+name+" TEMPLATE template0 LC_COLLATE 'C' LC_CTYPE 'C' ENCODING '"+encoding+"'")
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name) })
	parsed, err := url.Parse(server)
	require.NoError(t, err)
	options := parsed.Query()
	options.Del("search_path")
	parsed.Path, parsed.RawQuery = name, options.Encode()
	return parsed.String()
}

// storeOverPool returns a store over an application's pool of one connection, which has run some statements.
func storeOverPool(t *testing.T, driver, url, statements string) *repokit.Store {
	t.Helper()
	db, err := sql.Open(driver, url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	db.SetMaxOpenConns(1)
	_, err = db.ExecContext(t.Context(), statements)
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), postgres.FromDB(db))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestTextComparesAsInGoInEveryEncoding(t *testing.T) {
	for encoding, letters := range map[string][2]string{
		"LATIN1": {"éÿ¡", "Ś😀"}, "LATIN2": {"ŚŠŻśé", "ñ€"}, "WIN1252": {"€éŠÿ", "Ś\u0081"}, "KOI8R": {"абцюёЯ", "é"},
		"EUC_JP": {"あア亜一ｱé￤", "¦한"}, "EUC_KR": {"한가一伽", "😀"}, "EUC_TW": {"一乙丁乂", "丄"}, "SQL_ASCII": {"Śé한😀", ""},
	} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			sqltest.CheckText(t, sqltest.Open(t, encodedDatabase(t, encoding)), letters[0], letters[1])
		})
	}
	t.Run("over a pool that speaks the database's encoding", func(t *testing.T) {
		t.Parallel()
		sqltest.CheckText(t, storeOverPool(t, "pgx", encodedDatabase(t, "WIN1250"), "SET client_encoding = 'WIN1250'"), "ŚŠŻ€", "ñ")
	})
}

func TestEachTypeOfTextSortsAsInGoInAnotherEncoding(t *testing.T) {
	store, ctx := sqltest.Open(t, encodedDatabase(t, "LATIN2")), t.Context()
	sqltest.Exec(t, store, "CREATE TYPE place AS ENUM ('Żory', 'Šariš', 'Śląsk')")
	for _, columnType := range []string{"varchar(9)", "char(9)", "name", "place", "bytea"} {
		places := sqltest.For[cell[string], int64](t, store, cells(t, store, columnType))
		all := []*cell[string]{{1, "Śląsk"}, {2, "Šariš"}, {3, "Żory"}}
		_, err := places.Batch().Add(all...).Save(ctx, sqltest.Atomic)
		require.NoError(t, err)
		found, err := places.Find(ctx, query.Query{Where: query.And(query.Ne("v", "€"), query.Lt("v", "€")), OrderBy: []query.Order{query.Asc("v")}})
		require.NoError(t, err, columnType)
		assert.Equal(t, all, found, columnType)
		result, err := places.DeleteWhere(ctx, query.HasPrefix("v", "Ś"), sqltest.Atomic)
		require.NoError(t, err, columnType)
		assert.Equal(t, 1, result.Deleted, columnType)
	}
}

func TestALengthIsInBytesWhereTheServerKnowsNoEncoding(t *testing.T) {
	store := sqltest.Open(t, encodedDatabase(t, "SQL_ASCII"))
	short := sqltest.For[cell[string], int64](t, store, cells(t, store, "varchar(2)"))
	assert.ErrorIs(t, short.Add(t.Context(), &cell[string]{1, "é "}), contracts.ErrInvalid)
}
