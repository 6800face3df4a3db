package repokit_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// The tests of this package cover the engine's own corners. The rules that
// every adapter must keep are in package conformance.

type counter struct {
	ID      int64
	N       int
	Version int64 `concurrency:"token"`
}

type counters = *repokit.Repository[counter, int64]

var (
	atomically = contracts.BatchOptions{RequireAtomic: true}
	bestEffort = contracts.BatchOptions{}
)

func increment(c *counter) error {
	c.N++
	return nil
}

// openCounters returns a store with the counters 1 to n.
func openCounters(t *testing.T, url string, n int, opts ...repokit.Option) (*repokit.Store, counters) {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	repo, err := repokit.For[counter, int64](t.Context(), store)
	require.NoError(t, err)
	batch := repo.Batch()
	for i := range n {
		batch.Add(&counter{ID: int64(i + 1)})
	}
	_, err = batch.Save(t.Context(), bestEffort)
	require.NoError(t, err)
	return store, repo
}

func onSQL(t *testing.T, test func(t *testing.T, store *repokit.Store, repo counters), opts ...repokit.Option) {
	t.Helper()
	t.Parallel()
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, repo := openCounters(t, url, 3, opts...)
		test(t, store, repo)
	})
}

// exceptMySQL is onSQL for what MySQL lacks.
func exceptMySQL(t *testing.T, test func(t *testing.T, store *repokit.Store, repo counters)) {
	t.Helper()
	t.Parallel()
	for name, url := range map[string]func(testing.TB) string{"sqlite": storetest.SQLite, "postgres": storetest.Postgres} {
		t.Run(name, func(t *testing.T) {
			store, repo := openCounters(t, url(t), 3)
			test(t, store, repo)
		})
	}
}

func get(t *testing.T, repo counters, id int64) *counter {
	t.Helper()
	c, err := repo.Get(t.Context(), id)
	require.NoError(t, err)
	return c
}
