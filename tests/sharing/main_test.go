package sharing

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type Item struct {
	ID      int64
	Name    string `repo:"unique"`
	Due     time.Time
	Version int64 `concurrency:"token"`
}

var errBusiness = errors.New("the order is refused")

// app is an application with a store and a pool of one connection. On a server, the store has one connection too, or shares the pool's.
type app struct {
	*testing.T
	store           *repokit.Store
	items           *repokit.Repository[Item, int64]
	db              *sql.DB
	other           *sql.DB // another process's pool
	postgres, mysql bool
}

type setup struct {
	driver string
	fromDB bool
}

func (s setup) open(t *testing.T) app {
	a := app{T: t, postgres: s.driver == "postgres" || s.driver == "pgx", mysql: s.driver == "mysql"}
	var url, source string
	fromDB := postgres.FromDB
	switch {
	case a.postgres:
		source = storetest.Postgres(t)
		url = source + "&pool_max_conns=1"
	case a.mysql:
		url = storetest.MySQL(t)
		source, url, fromDB = storetest.MySQLConfig(t, url).FormatDSN(), url+"&pool_max_conns=1", mysql.FromDB
	default:
		url = storetest.SQLite(t)
		source, url = strings.TrimPrefix(url, "sqlite://"), url+"?sync=off"
	}
	a.db, a.other = openPool(t, s.driver, source), openPool(t, s.driver, source)
	a.db.SetMaxOpenConns(1)
	var err error
	if receipts := repokit.WithReceipts(repokit.SchemaCreate); s.fromDB {
		a.store, err = repokit.New(t.Context(), fromDB(a.db), receipts)
	} else {
		a.store, err = repokit.Open(t.Context(), url, receipts)
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, a.store.Close()) })
	a.items, err = repokit.For[Item, int64](t.Context(), a.store)
	require.NoError(t, err)
	a.exec(a.db, "CREATE TABLE job (id integer PRIMARY KEY)")
	return a
}

func openPool(t testing.TB, driver, source string) *sql.DB {
	db, err := sql.Open(driver, source)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func onSQLite(t *testing.T, test func(app)) {
	t.Run("sqlite", func(t *testing.T) { test(setup{driver: "sqlite3"}.open(t)) })
}

func onPostgres(t *testing.T, test func(app)) {
	for name, s := range map[string]setup{"by URL": {"pgx", false}, "on lib-pq": {"postgres", true}, "on pgx": {"pgx", true}} {
		t.Run(name, func(t *testing.T) { test(s.open(t)) })
	}
}

func onServers(t *testing.T, test func(app)) {
	onPostgres(t, test)
	t.Run("mysql by URL", func(t *testing.T) { test(setup{"mysql", false}.open(t)) })
	t.Run("mysql on a pool", func(t *testing.T) { test(setup{"mysql", true}.open(t)) })
}

func onAll(t *testing.T, test func(app)) {
	onSQLite(t, test)
	onServers(t, test)
}

type runner interface {
	Exec(query string, args ...any) (sql.Result, error)
	QueryRow(query string, args ...any) *sql.Row
}

func (a app) exec(db runner, statement string, args ...any) {
	a.Helper()
	_, err := db.Exec(statement, args...)
	require.NoError(a, err)
}

func (a app) text(db runner, statement string) (value string) {
	a.Helper()
	require.NoError(a, db.QueryRow(statement).Scan(&value))
	return value
}

func (a app) begin(db *sql.DB, opts sql.TxOptions) *sql.Tx {
	a.Helper()
	tx, err := db.BeginTx(context.WithoutCancel(a.Context()), &opts)
	require.NoError(a, err)
	a.Cleanup(func() { _ = tx.Rollback() }) // unless it has ended
	return tx
}

func (a app) add(name string) func(context.Context) error {
	return func(ctx context.Context) error { return a.items.Add(ctx, &Item{Name: name}) }
}

// requireStored checks the names of the committed items, and the number of jobs.
func (a app) requireStored(jobs string, names ...string) {
	a.Helper()
	items, err := a.items.Find(a.Context(), query.Query{})
	require.NoError(a, err)
	var found []string
	for _, item := range items {
		found = append(found, item.Name)
	}
	require.ElementsMatch(a, names, found)
	require.Equal(a, jobs, a.text(a.other, "SELECT count(*) FROM job"))
}

// awaitWaiter returns once some session waits for a lock that the transaction holds.
func (a app) awaitWaiter(holder *sql.Tx) {
	a.Helper()
	waiters := "SELECT count(*) FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
	if a.mysql {
		waiters = "SELECT count(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND ID <> CONNECTION_ID() AND INFO LIKE '%FOR UPDATE%'"
	}
	for deadline := time.Now().Add(20 * time.Second); a.text(holder, waiters) == "0"; time.Sleep(2 * time.Millisecond) {
		require.True(a, time.Now().Before(deadline), "nobody waits")
	}
}

func nothing(context.Context) error { return nil }
