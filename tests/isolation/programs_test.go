//go:build unix

package isolation

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/internal/programs"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// patience bounds a test's calls and workers, so that a hang fails and a slow machine does not.
const patience = 2 * time.Minute

// route is a way to open a store, with default options.
type route struct {
	URL string
	// Driver is that of the application's pool for FromDB, or "" for repokit.Open. With one, URL is in that driver's own form.
	Driver string
}

func (r route) open(ctx context.Context) (store *repokit.Store, closeStore func() error, err error) {
	if r.Driver == "" {
		store, err = repokit.Open(ctx, r.URL)
		return store, store.Close, err
	}
	pool, err := sql.Open(r.Driver, r.URL)
	if err != nil {
		return nil, nil, err
	}
	fromDB := postgres.FromDB
	if r.Driver == "mysql" {
		fromDB = mysql.FromDB
	}
	if store, err = repokit.New(ctx, fromDB(pool)); err != nil {
		return nil, nil, errors.Join(err, pool.Close())
	}
	return store, func() error { return errors.Join(store.Close(), pool.Close()) }, nil
}

// startServer starts a server that looks for deadlocks only long after the lock
// timeout, so that a call fails if repokit leaves a cycle to the server.
func startServer(t *testing.T) *cluster.Server {
	return cluster.Start(t, "fsync=off", "deadlock_timeout=1h")
}

func TestProgramsThatKnowNothingOfLocksAreSafeOnSQLite(t *testing.T) {
	runRaces(t, route{URL: storetest.SQLite(t) + "?sync=off"})
}

func TestProgramsThatKnowNothingOfLocksAreSafeOnPostgres(t *testing.T) {
	url := startServer(t).URL()
	t.Run("by URL", func(t *testing.T) { runRaces(t, route{URL: url}) })
	t.Run("on lib-pq", func(t *testing.T) { runRaces(t, route{URL: url, Driver: "postgres"}) })
	t.Run("on pgx", func(t *testing.T) { runRaces(t, route{URL: url, Driver: "pgx"}) })
}

// The application's pool is that of a user who has no privilege on the server as a whole.
func TestProgramsThatKnowNothingOfLocksAreSafeOnMySQL(t *testing.T) {
	url := storetest.MySQL(t)
	config := storetest.MySQLConfig(t, url)
	config.User, config.Passwd = "repokit_"+strings.ToLower(rand.Text()[:16]), rand.Text()
	storetest.ExecMySQL(t, url, "CREATE USER "+config.User+" IDENTIFIED BY '"+config.Passwd+"'; "+
		"GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON "+config.DBName+".* TO "+config.User)
	t.Cleanup(func() { storetest.ExecMySQL(t, url, "DROP USER "+config.User) })
	t.Run("by URL", func(t *testing.T) { runRaces(t, route{URL: url}) })
	t.Run("on a pool", func(t *testing.T) { runRaces(t, route{URL: config.FormatDSN(), Driver: "mysql"}) })
}

// runRaces runs each race with all callers on one store, and with a process for each caller.
func runRaces(t *testing.T, r route) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	store, closeStore, err := r.open(ctx)
	require.NoError(t, err)
	defer func() { require.NoError(t, closeStore()) }()

	// eachRace gives each race collections of its own.
	eachRace := func(t *testing.T, caller func(i int, local *programs.Client, suffix string) (programs.Caller, error)) {
		for _, race := range programs.Races {
			t.Run(race.Rule, func(t *testing.T) {
				suffix := "_" + strings.ToLower(rand.Text()[:8])
				local, err := programs.Open(ctx, store, suffix)
				require.NoError(t, err)
				var callers [programs.Callers]programs.Caller
				for i := range callers {
					callers[i], err = caller(i, local, suffix)
					require.NoError(t, err)
				}
				race.Run(ctx, t, local, callers)
			})
		}
	}
	t.Run("one process", func(t *testing.T) {
		eachRace(t, func(_ int, local *programs.Client, _ string) (programs.Caller, error) { return local, nil })
	})
	t.Run("a process for each caller", func(t *testing.T) {
		var workers [programs.Callers]worker
		for i := range workers {
			workers[i] = startWorker(t, r)
		}
		eachRace(t, func(i int, _ *programs.Client, suffix string) (programs.Caller, error) {
			return workers[i], workers[i].open(suffix)
		})
	})
}
