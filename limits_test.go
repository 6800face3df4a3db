package repokit_test

import (
	"bytes"
	"context"
	"log"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestBatchesSavedAsOneHoldAMillionOperationsAtMost(t *testing.T) {
	store, repo := openCounters(t, storetest.JSON(t), 1)
	million := repo.Batch().DeleteByKey(make([]int64, 1_000_000)...)
	result, err := store.Save(t.Context(), bestEffort, million, repo.Batch().DeleteByKey(1))
	require.ErrorIs(t, err, contracts.ErrInvalid)
	require.ErrorContains(t, err, "1,000,000")
	assert.Equal(t, 1_000_001, result.Skipped)
	get(t, repo, 1)

	_, err = million.Plan(bestEffort)
	require.NoError(t, err)
}

func TestALockIsWaitedForFiveSecondsByDefault(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		t.Parallel()
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			held, err := repo.Get(ctx, 1)
			require.NoError(t, err)
			start := time.Now()
			err = repo.Update(t.Context(), held)
			require.ErrorIs(t, err, contracts.ErrLockTimeout)
			require.ErrorContains(t, err, "try again")
			assert.WithinRange(t, time.Now(), start.Add(4900*time.Millisecond), start.Add(9*time.Second))
			return nil
		}))
	})
}

func TestNothingIsLoggedWithoutALogger(t *testing.T) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged) // the default slog.Logger writes here too
	_, repo := openCounters(t, storetest.JSON(t), 1)
	require.ErrorIs(t, repo.Update(t.Context(), &counter{ID: 1}), contracts.ErrConflict)
	assert.Empty(t, logged.String())
}
