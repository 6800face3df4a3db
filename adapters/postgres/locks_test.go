package postgres_test

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// eachWay runs a test on a store with its own connections, and on one that shares them.
func eachWay(t *testing.T, lockTimeout time.Duration, test func(t *testing.T, store, other *repokit.Store)) {
	t.Helper()
	t.Parallel()
	for _, way := range []string{"URL", "FromDB"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			url := storetest.Postgres(t)
			other := sqltest.Open(t, url)
			sqltest.Accounts(t, other)
			store, _ := adopt(t, url, repokit.WithLockTimeout(lockTimeout))
			if way == "URL" {
				store = sqltest.Open(t, url, repokit.WithLockTimeout(lockTimeout))
			}
			test(t, store, other)
		})
	}
}

func lockRow(t *testing.T, store *repokit.Store, key string) (release func()) {
	t.Helper()
	return sqltest.Hold(t, store, func(ctx context.Context) error {
		return sqltest.Try(ctx, store, "SELECT FROM account WHERE id = $1 FOR UPDATE", key)
	})
}

// awaitWaiters returns once exactly n statements on this test's table wait for a type of event.
func awaitWaiters(t *testing.T, store *repokit.Store, event string, n int) {
	t.Helper()
	const sql = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = $1 AND strpos(query, current_schema()) > 0"
	for deadline := time.Now().Add(time.Minute); sqltest.Scalar[int](t, store, sql, event) != n; time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "there never were %d waiters", n)
	}
}

func TestPessimisticWorkHoldsRowLocksAndOptimisticWorkNone(t *testing.T) {
	eachWay(t, time.Minute, func(t *testing.T, store, other *repokit.Store) {
		keys := make([]string, 101)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
		}
		accounts := sqltest.Accounts(t, store, keys...)
		try := func(key string) error {
			return sqltest.Try(t.Context(), other, "SELECT FROM account WHERE id = $1 FOR UPDATE NOWAIT", key)
		}
		for _, c := range []struct {
			rows int
			opts contracts.BatchOptions
		}{{2, contracts.BatchOptions{}}, {1, contracts.BatchOptions{Payment: true}}, {101, contracts.BatchOptions{}}} {
			var probed error
			batch := accounts.Batch().Mutate(keys[0], func(*sqltest.Account) error {
				probed = try(keys[c.rows-1])
				return nil
			})
			for _, key := range keys[1:c.rows] {
				batch.Mutate(key, sqltest.Deposit)
			}
			_, err := batch.Save(t.Context(), c.opts)
			require.NoError(t, err)
			assert.ErrorIs(t, probed, contracts.ErrLockTimeout, c.rows)
		}
		_, err := accounts.Mutate(t.Context(), keys[0], func(*sqltest.Account) error { return try(keys[0]) })
		assert.NoError(t, err)
	})
}

func TestTheLockTimeoutBoundsTheSumOfSeveralWaits(t *testing.T) {
	const timeout = time.Second
	eachWay(t, timeout, func(t *testing.T, store, other *repokit.Store) {
		keys := strings.Split("abcdefgh", "")
		accounts := sqltest.Accounts(t, store, keys...)
		batch := accounts.Batch()
		var releases []func()
		for _, key := range keys {
			releases = append(releases, lockRow(t, other, key))
			batch.Mutate(key, sqltest.Deposit)
		}
		saved := make(chan error, 1)
		go func() {
			_, err := batch.Save(t.Context(), sqltest.Atomic)
			saved <- err
		}()
		// Each row comes free within the timeout, so only their sum can exceed it.
		for _, release := range releases {
			select {
			case err := <-saved:
				assert.ErrorIs(t, err, contracts.ErrLockTimeout)
				return
			case <-time.After(timeout * 6 / 10):
				release()
			}
		}
		t.Fatal("the batch waited for all its rows: ", <-saved)
	})
}

func TestEveryWaiterForOneRowTimesOut(t *testing.T) {
	eachWay(t, 200*time.Millisecond, func(t *testing.T, store, other *repokit.Store) {
		accounts := sqltest.Accounts(t, store, "ann")
		release := lockRow(t, other, "ann")
		var waiters sync.WaitGroup
		for range 4 {
			waiters.Go(func() {
				assert.ErrorIs(t, accounts.Update(t.Context(), &sqltest.Account{ID: "ann", Version: 1}), contracts.ErrLockTimeout)
			})
		}
		waiters.Wait()
		release()
		assert.NoError(t, accounts.Update(t.Context(), &sqltest.Account{ID: "ann", Version: 1}))
	})
}

func TestASlowWriteThatWaitsForNoLockDoesNotTimeOut(t *testing.T) {
	eachWay(t, 100*time.Millisecond, func(t *testing.T, store, other *repokit.Store) {
		sqltest.Exec(t, other, "ALTER TABLE account ADD slow text DEFAULT pg_sleep(0.5)::text")
		assert.NoError(t, sqltest.Accounts(t, store).Add(t.Context(), &sqltest.Account{ID: "ann"}))
	})
}

func TestAnUpdateCancelledWhileItWaitsIsNotStored(t *testing.T) {
	eachWay(t, time.Hour, func(t *testing.T, store, other *repokit.Store) {
		accounts := sqltest.Accounts(t, store, "ann")
		release := lockRow(t, other, "ann")
		ctx, cancel := context.WithCancel(t.Context())
		var update errgroup.Group
		update.Go(func() error { return accounts.Update(ctx, &sqltest.Account{ID: "ann", Balance: 9, Version: 1}) })
		awaitWaiters(t, other, "Lock", 1)
		cancel()
		err := update.Wait()
		require.ErrorIs(t, err, context.Canceled)
		require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
		awaitWaiters(t, other, "Lock", 0)
		release()
		assert.NoError(t, accounts.Update(t.Context(), &sqltest.Account{ID: "ann", Version: 1}))
	})
}

func TestCloseEndsACallThatIsStuck(t *testing.T) {
	eachWay(t, 100*time.Millisecond, func(t *testing.T, store, other *repokit.Store) {
		sqltest.Exec(t, other, "ALTER TABLE account ADD slow text DEFAULT pg_sleep(60)::text")
		accounts := sqltest.Accounts(t, store)
		var add errgroup.Group
		add.Go(func() error { return accounts.Add(t.Context(), &sqltest.Account{ID: "ann"}) })
		awaitWaiters(t, other, "Timeout", 1)
		require.NoError(t, store.Close())
		assert.ErrorIs(t, add.Wait(), contracts.ErrClosed)
		awaitWaiters(t, other, "Timeout", 0)
	})
}
