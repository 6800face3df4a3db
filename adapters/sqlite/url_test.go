//go:build cgo

package sqlite

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestEachFormFindsItsFile(t *testing.T) {
	for url, want := range map[string]string{
		"sqlite:a%41.db": "a%41.db", "sqlite3:a.db": "a.db", "SQLite3://a.db": "a.db", "sqlite3://DIR/a.db": "a.db", "sqlite3://file:a.db?_fk=1": "a.db",
		"file:a%20%3F.db": "a ?.db", "file:DIR/a.db": "a.db", "file://DIR/a.db": "a.db", "file://localhostDIR/a.db": "a.db",
		"sqlite+pysqlite:///a.db": "a.db", "sqlite+aiosqlite:///DIR/a.db": "a.db",
		"file:./a.db?cache=shared&mode=rwc&_journal_mode=WAL&_txlock=immediate&_mutex=full&_time_format=sqlite&x-no-tx-wrap=true": "a.db",

		"sqlite::memory:": "", "sqlite3://:memory:": "", "file::memory:": "", "file:a.db?mode=memory": "", "file:?mode=memory": "",
		"file:/a.db?vfs=memdb": "", "sqlite+aiosqlite://": "", "sqlite+pysqlite:///:memory:": "",
	} {
		dir := t.TempDir()
		t.Chdir(dir)
		store := sqltest.Open(t, strings.Replace(url, "DIR", dir, 1))
		sqltest.Accounts(t, store, "ann")
		require.NoError(t, store.Close())
		files, err := filepath.Glob("*")
		require.NoError(t, err)
		assert.Equal(t, want, strings.Join(files, ""), url)
	}
}

func TestStoresShareADatabaseInMemoryOnlyIfTheyAskTo(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	for urls, shared := range map[[2]string]bool{
		{"file::memory:?cache=shared", "file::memory:?cache=shared"}:                 true,
		{"file:a?mode=memory&cache=shared", "file:a?cache=shared&mode=memory&_fk=1"}: true,
		{"file:/a?vfs=memdb", "file:/a?vfs=memdb"}:                                   true,
		{"file:a?mode=memory&cache=shared", "file:b?mode=memory&cache=shared"}:       false,
		{"file::memory:?cache=shared", "file::memory:"}:                              false,
	} {
		first, second := sqltest.Open(t, urls[0]), sqltest.Open(t, urls[1])
		sqltest.Accounts(t, first, "ann")
		require.NoError(t, first.Close())
		_, err := sqltest.Accounts(t, second).Get(t.Context(), "ann")
		assert.Equal(t, shared, err == nil, urls)
		require.NoError(t, second.Close())
	}
	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestAStoreThatAsksToOnlyReadWritesNothingAndSeesEachCommit(t *testing.T) {
	for _, option := range []string{"mode=ro", "immutable=1", "_query_only=true", "_pragma=query_only(1)"} {
		url := "file:" + filepath.Join(t.TempDir(), "a.db")
		for _, option := range []string{option, "mode=rw"} {
			_, err := repokit.Open(t.Context(), url+"?"+option)
			require.ErrorIs(t, err, contracts.ErrUnavailable, "a missing file is not made")
		}
		writer := sqltest.Open(t, url)
		written := sqltest.Accounts(t, writer)
		reader := sqltest.Open(t, url+"?"+option)
		assert.True(t, reader.Capabilities().ReadOnly)
		read := sqltest.For[sqltest.Account, string](t, reader)
		require.NoError(t, written.Add(t.Context(), &sqltest.Account{ID: "ann"}))
		_, err := read.Get(t.Context(), "ann")
		require.NoError(t, err)
		assert.Error(t, read.Add(t.Context(), &sqltest.Account{ID: "bob"}))
		assert.Error(t, sqltest.Try(t.Context(), reader, "DELETE FROM account"))
	}
}

func TestAPragmaHoldsOnReadersAndOnTheWriter(t *testing.T) {
	for options, want := range map[string]string{
		"_sync=1": "synchronous 1", "_synchronous=EXTRA": "synchronous 3", "sync=off&_pragma=synchronous(0)": "synchronous 0",
		"_journal=WAL": "synchronous 2", "_cache_size=-777": "cache_size -777", "_secure_delete=FAST": "secure_delete 2",
		"_rt=on": "recursive_triggers 1", "_vacuum=incremental": "auto_vacuum 2", "_pragma=page_size%3D8192": "page_size 8192",
		"_pragma=temp_store(MEMORY)&_pragma=foreign_keys(ON)": "temp_store 2", "_pragma=mmap_size(65536)": "mmap_size 65536",
	} {
		store := sqltest.Open(t, storetest.SQLite(t)+"?"+options)
		sqltest.Accounts(t, store, "ann")
		name, value, _ := strings.Cut(want, " ")
		assert.Equal(t, value, sqltest.Scalar[string](t, store, "PRAGMA "+name), options)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			return store.SQL(ctx, func(db contracts.DBTX) error {
				var got string
				err := db.QueryRowContext(ctx, "PRAGMA "+name).Scan(&got)
				assert.Equal(t, value, got, options)
				return err
			})
		}))
	}
}

func TestOptionsForRawSQLLeaveEntitiesAlone(t *testing.T) {
	type event struct {
		ID int64
		At time.Time
	}
	store := sqltest.Open(t, storetest.SQLite(t)+"?_loc=Asia/Tokyo&_cslike=1&_stmt_cache_size=0&connection_limit=1")
	events, at := sqltest.For[event, int64](t, store), time.Date(2024, 3, 2, 1, 0, 0, 0, time.UTC)
	require.NoError(t, events.Add(t.Context(), &event{1, at}))
	got, err := events.Get(t.Context(), 1)
	require.NoError(t, err)
	assert.Equal(t, at, got.At)
	assert.Equal(t, 10, sqltest.Scalar[time.Time](t, store, "SELECT at FROM event").Hour())
	assert.False(t, sqltest.Scalar[bool](t, store, "SELECT 'a' LIKE 'A'"))
}

func TestBusyTimeoutIsTheLockTimeoutUnlessTheProgramSetsOne(t *testing.T) {
	for want, opts := range map[string][]repokit.Option{"for 30ms": nil, "for 20ms": {repokit.WithLockTimeout(20 * time.Millisecond)}} {
		store := sqltest.Open(t, storetest.SQLite(t)+"?_pragma=busy_timeout(30)", opts...)
		accounts := sqltest.Accounts(t, store)
		sqltest.Hold(t, store, func(ctx context.Context) error { return accounts.Add(ctx, &sqltest.Account{ID: "ann"}) })
		err := accounts.Add(t.Context(), &sqltest.Account{ID: "bob"})
		require.ErrorIs(t, err, contracts.ErrLockTimeout)
		assert.ErrorContains(t, err, want)
	}
}

func TestWhatWouldBreakAPromiseIsRefusedByNameAndMakesNoFile(t *testing.T) {
	t.Chdir(t.TempDir())
	refusals := map[string]string{
		"file:": "path", "file://a/b.db": "absolute", "file:a%.db": "%25", "sqlite://file::memory:?cache=shared": "file:",
		"sqlite+pysqlcipher:///a.db": "pysqlcipher", "sqlite+pysqlite://a.db": "slashes", "file:a.db?_auth": "_auth",
		"file:a.db?_pragma=journal_mode(DELETE)": "journal_mode", "file:a.db?_pragma=key('a')": "key", "file:a.db?_pragma=colour(1)": "colour",
	}
	for _, options := range []string{
		"_fk=0", "_fk=1&_foreign_keys=0", "_journal_mode=MEMORY", "_locking_mode=EXCLUSIVE", "_txlock=deferred", "_defer_fk=1", "nolock=1",
		"_ignore_check_constraints=1", "_writable_schema=1", "vfs=unix-none", "_auth_user=a", "_auth_pass=a", "_key=a", "mode=ro&mode=rw",
		"sync=full&_sync=0", "_cache_size=1%3BDROP", "_loc=Nowhere", "_busy_timeout=-1",
	} {
		refusals["file:a.db?"+options], _, _ = strings.Cut(options, "=")
	}
	for url, name := range refusals {
		_, err := repokit.Open(t.Context(), url)
		require.ErrorIs(t, err, contracts.ErrInvalid, url)
		assert.ErrorContains(t, err, name)
	}
	files, err := os.ReadDir(".")
	require.NoError(t, err)
	assert.Empty(t, files)
}

func FuzzNoErrorShowsAPassword(f *testing.F) {
	for _, before := range []string{"", "a ", "a&", "a&mode=", "a&_pragma=", "a?", "a#", "%", "a://", "')"} {
		f.Add(before, "")
		f.Add(before, "=1")
		f.Add(before, "(1)")
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		const marker = "hunter2"
		for _, form := range []string{
			"file:a.db?_auth_pass=%s", "sqlite://a.db?password=%s", "sqlite:a.db?_pragma=key('%s')", "sqlite3://a.db&_auth_pass=%s",
			"sqlite3://ann:%s@h/a.db", "sqlite+pysqlcipher://:%s@/a.db",
		} {
			_, err := parseURL(strings.Replace(form, "%s", before+marker+after, 1))
			require.ErrorIs(t, err, contracts.ErrInvalid, form)
			require.NotContains(t, fmt.Sprintf("%+v %#v", err, err), marker, form)
		}
	})
}
