package trips_test

import (
	"context"
	"database/sql"
	"net/url"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestTheStatementsThatControlATransactionShareRoundTrips(t *testing.T) {
	// A transaction that does nothing takes two trips. pgx cannot send a query together with BEGIN and its settings.
	for driver, empty := range map[string]int{"url": 2, "postgres": 2, "pgx": 3} {
		t.Run(driver, func(t *testing.T) {
			address, err := url.Parse(storetest.Postgres(t))
			require.NoError(t, err)
			relay := proxy.Start(t, address.Host)
			address.Host = relay.Address()
			store := open(t, driver, address.String())
			nested := func(n int) func() error {
				return func() error {
					return store.Transact(t.Context(), func(ctx context.Context) (err error) {
						for i := 0; i < n && err == nil; i++ {
							err = store.Transact(ctx, func(context.Context) error { return nil })
						}
						return err
					})
				}
			}
			assert.Equal(t, empty, count(t, relay, nested(0)), "BEGIN with its settings, and COMMIT")
			assert.Equal(t, empty+3, count(t, relay, nested(3)), "each RELEASE with the next SAVEPOINT")
		})
	}
}

func open(t *testing.T, driver, url string) (store *repokit.Store) {
	var err error
	if driver == "url" {
		store, err = repokit.Open(t.Context(), url, repokit.WithLockTimeout(time.Hour))
	} else {
		db, opening := sql.Open(driver, url)
		require.NoError(t, opening)
		t.Cleanup(func() { require.NoError(t, db.Close()) })
		store, err = repokit.New(t.Context(), postgres.FromDB(db), repokit.WithLockTimeout(time.Hour))
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}
