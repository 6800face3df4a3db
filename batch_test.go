package repokit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func exec(t *testing.T, store *repokit.Store, statement string) {
	t.Helper()
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
		_, err := db.ExecContext(t.Context(), statement)
		return err
	}))
}

func TestBestEffortNamesTheItemThatTripsADeferredConstraint(t *testing.T) {
	exceptMySQL(t, func(t *testing.T, store *repokit.Store, _ counters) {
		type child struct{ ID, Parent int64 }
		exec(t, store, `CREATE TABLE child (id bigint PRIMARY KEY, parent bigint REFERENCES counter DEFERRABLE INITIALLY DEFERRED)`)
		children, err := repokit.For[child, int64](t.Context(), store)
		require.NoError(t, err)
		batch := children.Batch().Add(&child{1, 1}, &child{2, 99}, &child{3, 1})

		result, err := batch.Save(t.Context(), atomically)
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, 3, result.Skipped)

		result, err = batch.Save(t.Context(), bestEffort)
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, 2, result.Added)
		require.Len(t, result.Failures, 1)
		assert.Equal(t, 1, result.Failures[0].Index)
	})
}

func TestATransitionsChangesRunOnceEvenIfAConstraintTrips(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		if store.Capabilities().Adapter == "mysql" {
			exec(t, store, `ALTER TABLE counter ADD positive bigint AS (NULLIF(n, 0)) STORED UNIQUE`)
		} else {
			exec(t, store, `CREATE UNIQUE INDEX one_each ON counter (n) WHERE n > 0`)
		}
		calls := 0
		change := func(c *counter) error {
			calls++
			return increment(c)
		}
		result, err := repo.Batch().Mutate(1, change).Mutate(2, change).
			Save(t.Context(), contracts.BatchOptions{RequireAtomic: true, Transition: true})
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		assert.Equal(t, 1, result.Failures[0].Index)
		assert.Equal(t, 2, calls)
	})
}

func TestTwoTypesOnOneCollectionSeeEachOthersWritesInABatch(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) {
		type stamp struct {
			ID      int64
			Version int64 `concurrency:"token"`
		}
		store, repo := openCounters(t, url, 1)
		stamps, err := repokit.For[stamp, int64](t.Context(), store, repokit.WithCollection("counter"))
		require.NoError(t, err)
		_, err = store.Save(t.Context(), contracts.BatchOptions{RequireAtomic: store.Capabilities().AtomicBatch},
			repo.Batch().Mutate(1, increment),
			stamps.Batch().Mutate(1, func(*stamp) error { return nil }),
			repo.Batch().Mutate(1, increment))
		require.NoError(t, err)
		assert.Equal(t, counter{ID: 1, N: 2, Version: 4}, *get(t, repo, 1))
	})
}

func TestSaveRefusesABatchThatIsNotItsOwnToRun(t *testing.T) {
	store, repo := openCounters(t, storetest.JSON(t), 1)
	_, foreign := openCounters(t, storetest.JSON(t), 1)
	batch := repo.Batch().Mutate(1, increment)
	for _, batches := range [][]contracts.Batch{{batch, nil}, {batch, batch}, {batch, foreign.Batch().DeleteByKey(1)}} {
		_, err := store.Save(t.Context(), bestEffort, batches...)
		require.ErrorIs(t, err, contracts.ErrInvalid)
	}
	_, err := batch.Save(t.Context(), bestEffort)
	require.NoError(t, err)
	assert.Equal(t, 1, get(t, repo, 1).N)
}
