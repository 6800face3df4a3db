package postgres

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestThePoolsLimitsHaveTheNamesAndDefaultsOfPgxpool(t *testing.T) {
	for options, want := range map[string][2]time.Duration{
		"": {time.Hour, 30 * time.Minute},
		"pool_max_conn_lifetime=1h30m&pool_max_conn_idle_time=90s": {90 * time.Minute, 90 * time.Second},
		"pool_max_conn_lifetime=0&pool_max_conn_idle_time=0":       {},
	} {
		s, config, err := parse("postgres://h/db?" + options)
		require.NoError(t, err)
		assert.Equal(t, want, [2]time.Duration{s.Pool.MaxLifetime, s.Pool.MaxIdleTime})
		assert.Empty(t, config.Runtime, "the server must not get them")
	}
}

func TestABadLimitIsRefusedByName(t *testing.T) {
	for _, name := range []string{"pool_max_conn_lifetime", "pool_max_conn_idle_time"} {
		for _, value := range []string{"hunter2", "-5s", "300", "9999999999h"} {
			_, _, err := parse("postgres://h/db?" + name + "=" + value)
			require.ErrorIs(t, err, contracts.ErrInvalid)
			assert.ErrorContains(t, err, name)
			assert.NotContains(t, err.Error(), value)
		}
	}
}

// observed opens a store, and returns a function that lists its sessions as the server sees them.
func observed(t *testing.T, options string) (store *repokit.Store, sessions func() string) {
	url, name := storetest.Postgres(t), rand.Text()
	observer := sqltest.Open(t, url)
	return sqltest.Open(t, url+"&application_name="+name+"&"+options), func() string {
		return sqltest.Scalar[string](t, observer, "SELECT coalesce(string_agg(pid::text, ' '), '') FROM pg_stat_activity WHERE application_name = $1", name)
	}
}

func TestAnExpiredConnectionIsClosedWithoutACallButNotUnderItsUser(t *testing.T) {
	for _, option := range []string{"pool_max_conn_lifetime", "pool_max_conn_idle_time"} {
		t.Run(option, func(t *testing.T) {
			store, sessions := observed(t, option+"=100ms")
			accounts := sqltest.Accounts(t, store)
			require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
				require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "ann"}))
				time.Sleep(300 * time.Millisecond)
				return sqltest.Try(ctx, store, "SELECT pg_sleep(0.3)")
			}))
			for deadline := time.Now().Add(10 * time.Second); sessions() != ""; time.Sleep(20 * time.Millisecond) {
				require.True(t, time.Now().Before(deadline), "a session is still open")
			}
			_, err := accounts.Get(t.Context(), "ann")
			require.NoError(t, err)
		})
	}
}

func TestABusyConnectionIsReplacedAtItsAgeAndNoCallFails(t *testing.T) {
	store, _ := observed(t, "pool_max_conns=1&pool_max_conn_lifetime=100ms")
	seen := map[int]bool{}
	for deadline := time.Now().Add(10 * time.Second); len(seen) < 3; {
		require.True(t, time.Now().Before(deadline), "the connection was not replaced")
		seen[sqltest.Scalar[int](t, store, "SELECT pg_backend_pid()")] = true
	}
}
