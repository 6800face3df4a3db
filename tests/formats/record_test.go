package formats_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

var newVersion = flag.String("record", "", "write today's formats to a new folder of testdata with this name")

// record writes the fixtures of a new format version.
func record(t *testing.T, dir string) {
	t.Helper()
	require.NoError(t, os.Mkdir(dir, 0o755), "a released format is never rewritten")
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}

	// The files are copied while the store is open, so that the journal is pending.
	url := storetest.JSON(t)
	_, repo := fill(t, url)
	require.NoError(t, os.CopyFS(filepath.Join(dir, "json"), os.DirFS(strings.TrimPrefix(url, "json://"))))
	page, err := repo.Page(t.Context(), byTime)
	require.NoError(t, err)
	write("cursor.txt", string(page.Next))

	store, _ := fill(t, "sqlite://"+filepath.Join(dir, "sqlite.db"))
	require.NoError(t, store.Close())

	store, _ = fill(t, storetest.Postgres(t))
	write("postgres.sql", dump[Sample, int64](t, store, "sample")+dump[Seat, seatKey](t, store, "seat")+
		fmt.Sprintf("SELECT setval(pg_get_serial_sequence('sample', 'id'), %s);\n",
			selectText(t, store, "SELECT pg_sequence_last_value(pg_get_serial_sequence('sample', 'id'))")))
}

// fill writes the samples in two sittings, and leaves the second open.
func fill(t *testing.T, url string) (*repokit.Store, *repokit.Repository[Sample, int64]) {
	t.Helper()
	all := samples()
	store, repo, seats := open(t, url, repokit.SchemaCreate)
	_, err := store.Save(t.Context(), contracts.BatchOptions{},
		repo.Batch().Add(all[0], &Sample{Name: "draft"}), seats.Batch().Add(&Seat{Hall: "Aula", Number: -7}))
	require.NoError(t, err)
	require.NoError(t, store.Close())

	store, repo, _ = open(t, url, repokit.SchemaCreate)
	all[1].Version = 1
	_, err = repo.Batch().Update(all[1]).Add(all[2], &Sample{Name: "deleted"}).DeleteByKey(4).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	return store, repo
}

// dump returns a table's DDL, and its rows in PostgreSQL's own text form.
func dump[T any, K comparable](t *testing.T, store *repokit.Store, table string) string {
	t.Helper()
	ddl, err := repokit.DDL[T, K](store)
	require.NoError(t, err)
	return ddl + selectText(t, store, fmt.Sprintf(
		`SELECT string_agg(format(E'INSERT INTO %[1]s SELECT (%%L::%[1]s).*;\n', r::text), '' ORDER BY r::text) FROM %[1]s r`, table))
}

func selectText(t *testing.T, store *repokit.Store, query string) (text string) {
	t.Helper()
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
		return db.QueryRowContext(t.Context(), query).Scan(&text)
	}))
	return text
}
