// Package receipts_test tries idempotency keys where the conformance suite cannot: on
// a server's roles, schemas and sessions, and after a commit that loses its connection.
package receipts_test

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// patience bounds any wait that should succeed.
const patience = time.Minute

type entry struct {
	ID      int64
	Text    string
	Version int64 `concurrency:"token"`
}

// ledger is a store that keeps receipts, and its one collection.
type ledger struct {
	*testing.T
	store   *repokit.Store
	entries *repokit.Repository[entry, int64]
}

func open(t *testing.T, url string, opts ...repokit.Option) ledger {
	t.Helper()
	opts = append([]repokit.Option{repokit.WithReceipts(repokit.SchemaCreate), repokit.WithLockTimeout(patience)}, opts...)
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	entries, err := repokit.For[entry, int64](t.Context(), store)
	require.NoError(t, err)
	return ledger{t, store, entries}
}

// eachServer runs a test on an empty store of each database that is reached over a network.
func eachServer(t *testing.T, test func(t *testing.T, url string)) {
	t.Run("postgres", func(t *testing.T) { test(t, storetest.Postgres(t)) })
	t.Run("mysql", func(t *testing.T) { test(t, storetest.MySQL(t)) })
}

func keyed(key string) contracts.BatchOptions { return contracts.BatchOptions{IdempotencyKey: key} }

// add stores an entry whose text is the key.
func (l ledger) add(ctx context.Context, key string) error {
	_, err := l.entries.Batch().Add(&entry{Text: key}).Save(ctx, keyed(key))
	return err
}

func (l ledger) count(key string) int {
	l.Helper()
	n, err := l.entries.Count(l.Context(), query.Eq("text", key))
	require.NoError(l, err)
	return n
}

func (l ledger) exec(ctx context.Context, sql string) error {
	return l.store.SQL(ctx, func(db contracts.DBTX) error {
		_, err := db.ExecContext(ctx, sql)
		return err
	})
}

func (l ledger) text(sql string) (text string) {
	l.Helper()
	require.NoError(l, l.store.SQL(l.Context(), func(db contracts.DBTX) error { return db.QueryRowContext(l.Context(), sql).Scan(&text) }))
	return text
}

// await returns once a query has found a row.
func (l ledger) await(from string) {
	l.Helper()
	for end := time.Now().Add(patience); l.text("SELECT count(*) FROM "+from) == "0"; time.Sleep(5 * time.Millisecond) {
		require.True(l, time.Now().Before(end), from)
	}
}

func parse(t *testing.T, address string) *url.URL {
	t.Helper()
	parsed, err := url.Parse(address)
	require.NoError(t, err)
	return parsed
}

func uniqueName() string { return "repokit_test_" + strings.ToLower(rand.Text()) }

// role returns a new role that may use the entries and has some rights to the receipts, and a URL that acts as it.
func role(t *testing.T, address, rights string) (name, url string) {
	t.Helper()
	name = uniqueName()
	storetest.Exec(t, address, "CREATE ROLE "+name+"; GRANT USAGE ON SCHEMA "+parse(t, address).Query().Get("search_path")+" TO "+name+
		"; GRANT ALL ON entry, entry_id_seq TO "+name+"; GRANT "+rights+" ON repokit_receipt TO "+name)
	t.Cleanup(func() { storetest.Exec(t, address, "DROP OWNED BY "+name+"; DROP ROLE "+name) })
	return name, address + "&role=" + name
}

func TestTheManualsTableHoldsTheReceiptsOfEveryRelease(t *testing.T) {
	page, err := os.ReadFile("../../docs/exactly-once.md")
	require.NoError(t, err)
	_, ddl, _ := strings.Cut(string(page), "```sql\n")
	ddl, _, _ = strings.Cut(ddl, "```")
	url := storetest.Postgres(t)
	storetest.Exec(t, url, ddl+`INSERT INTO repokit_receipt (id, mark, created_at)
		VALUES ('ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad', 'VJ3NWPOTM5BZ2QHY7KXD4RLACE', '2026-12-24 12:00Z')`)
	for _, mode := range []repokit.SchemaMode{repokit.SchemaVerify, repokit.SchemaCreate, repokit.SchemaExtend} {
		l := open(t, url, repokit.WithReceipts(mode))
		require.ErrorIs(t, l.add(t.Context(), "abc"), contracts.ErrRepeated)
		assert.Equal(t, "2", l.text("SELECT count(*) FROM pg_index WHERE indrelid = 'repokit_receipt'::regclass"))
	}
}

func TestSchemaVerifySaysHowToMakeTheTable(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		_, err := repokit.Open(t.Context(), url, repokit.WithReceipts(repokit.SchemaVerify))
		require.ErrorIs(t, err, contracts.ErrSchema)
		assert.Regexp(t, "CREATE TABLE .repokit_receipt", err.Error())
	})
}

func TestStoresThatOpenAtOnceShareOneTable(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		var stores sync.WaitGroup
		for range 6 {
			stores.Go(func() {
				store, err := repokit.Open(t.Context(), url, repokit.WithReceipts(repokit.SchemaCreate), repokit.WithLockTimeout(patience))
				if assert.NoError(t, err) {
					assert.NoError(t, store.Close())
				}
			})
		}
		stores.Wait()
	})
}

func TestADatabaseInLatin1TakesAnyKey(t *testing.T) {
	server, name := storetest.Postgres(t), uniqueName()
	storetest.Exec(t, server, "CREATE DATABASE "+name+" TEMPLATE template0 LC_COLLATE 'C' LC_CTYPE 'C' ENCODING 'LATIN1'")
	t.Cleanup(func() { storetest.Exec(t, server, "DROP DATABASE "+name) })
	address := parse(t, os.Getenv("REPOKIT_POSTGRES_URL"))
	address.Path = name
	l := open(t, address.String())
	for _, want := range []error{nil, contracts.ErrRepeated} {
		_, err := l.store.Save(t.Context(), keyed("☃\x00\xff"))
		require.ErrorIs(t, err, want)
	}
}

func TestARoleNeedsOnlyToReadAndInsertReceipts(t *testing.T) {
	ctx, url := t.Context(), storetest.Postgres(t)
	owner := open(t, url)

	_, insertsOnly := role(t, url, "INSERT")
	_, err := repokit.Open(ctx, insertsOnly, repokit.WithReceipts(repokit.SchemaVerify))
	require.ErrorContains(t, err, "repokit_receipt")

	_, readsOnly := role(t, url, "SELECT")
	require.ErrorContains(t, open(t, readsOnly).add(ctx, "k"), "permission denied for table repokit_receipt")

	_, enough := role(t, url, "SELECT, INSERT")
	narrow := open(t, enough)
	require.NoError(t, narrow.add(ctx, "k"))
	require.ErrorIs(t, narrow.add(ctx, "k"), contracts.ErrRepeated)
	require.NoError(t, narrow.store.Transact(ctx, func(ctx context.Context) error {
		assert.ErrorIs(t, narrow.add(ctx, "k"), contracts.ErrRepeated)
		return nil
	}))
	_, err = narrow.store.ForgetReceipts(ctx, time.Now())
	require.ErrorContains(t, err, "permission denied for table repokit_receipt")

	_, deletes := role(t, url, "SELECT, DELETE")
	count, err := open(t, deletes).store.ForgetReceipts(ctx, time.Now())
	require.NoError(t, err)
	assert.Equal(t, 1, count)
	assert.Equal(t, "0", owner.text("SELECT count(*) FROM repokit_receipt"))
}

func TestRawSQLCannotRedirectAReceipt(t *testing.T) {
	url, tenantURL := storetest.Postgres(t), storetest.Postgres(t)
	l, tenant := open(t, url), open(t, tenantURL)
	inTenant := func(ctx context.Context) error {
		require.NoError(t, l.exec(ctx, "SET LOCAL search_path = "+parse(t, tenantURL).Query().Get("search_path")))
		return l.add(ctx, "k")
	}
	require.NoError(t, l.store.Transact(t.Context(), inTenant))
	assert.Equal(t, 1, tenant.count("k"))
	require.ErrorIs(t, l.store.Transact(t.Context(), inTenant), contracts.ErrRepeated)
	require.ErrorIs(t, l.add(t.Context(), "k"), contracts.ErrRepeated)
	assert.Equal(t, "0", tenant.text("SELECT count(*) FROM repokit_receipt"))
}

func TestAfterSetRoleOnlyAnInnerKeyNeedsThatRolesRights(t *testing.T) {
	url := storetest.Postgres(t)
	l := open(t, url)
	name, _ := role(t, url, "SELECT")
	as := func(work func(context.Context) error) func(context.Context) error {
		return func(ctx context.Context) error {
			require.NoError(t, l.exec(ctx, "SET LOCAL ROLE "+name))
			return work(ctx)
		}
	}
	for _, want := range []error{nil, contracts.ErrRepeated} {
		require.ErrorIs(t, l.store.TransactWith(t.Context(), contracts.TxOptions{IdempotencyKey: "outer"},
			as(func(ctx context.Context) error { return l.entries.Add(ctx, &entry{}) })), want)
	}
	err := l.store.Transact(t.Context(), as(func(ctx context.Context) error { return l.add(ctx, "inner") }))
	require.ErrorContains(t, err, "permission denied for table repokit_receipt")
}

func TestTheObserverAndTheCountersSeeOnlyTheApplicationsCalls(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		var ops []string
		l := open(t, url, repokit.WithObserver(func(_ context.Context, e repokit.Event) { ops = append(ops, e.Op+" "+e.Collection) }))
		require.NoError(t, l.add(t.Context(), "k"))
		require.ErrorIs(t, l.add(t.Context(), "k"), contracts.ErrRepeated)
		assert.Equal(t, []string{"save entry", "save entry"}, ops)
		assert.Equal(t, "1", l.text("SELECT count(*) FROM repokit_receipt"))

		ops = nil
		count, err := l.store.ForgetReceipts(t.Context(), time.Unix(1<<40, 0))
		require.NoError(t, err)
		assert.Equal(t, 1, count)
		assert.Equal(t, []string{"forget receipts "}, ops)
		assert.Equal(t, repokit.Stats{Commits: 1, LockWait: l.store.Stats().LockWait}, l.store.Stats())
		require.NoError(t, l.add(t.Context(), "k"), "a forgotten key runs again")
	})
}

func TestAHookGoesWithItsReceipt(t *testing.T) {
	l, hooks := open(t, storetest.SQLite(t)), 0
	require.NoError(t, l.add(t.Context(), "first"))
	require.NoError(t, l.store.Transact(t.Context(), func(ctx context.Context) error {
		_, err := l.entries.Mutate(ctx, 1, func(*entry) error {
			assert.NoError(t, l.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: "mail"}, func(ctx context.Context) error {
				repokit.AfterCommit(ctx, func() { hooks++ })
				return nil
			}))
			return assert.AnError
		})
		assert.ErrorIs(t, err, assert.AnError)
		return nil
	}))
	require.ErrorIs(t, l.add(t.Context(), "mail"), contracts.ErrRepeated)
	assert.Equal(t, 1, hooks)
}
