package repokit_test

import (
	"bytes"
	"context"
	"log"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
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

func TestInputPastALimitIsRefusedInLittleMemory(t *testing.T) {
	type document struct {
		ID, Text string
		Tree     any
	}
	const memoryCap = 16 << 20 // half of the entity that is too large
	cyclic := map[string]any{}
	cyclic["left"], cyclic["right"] = cyclic, cyclic
	var deep any
	filter := query.All()
	for range 10_000 {
		deep, filter = []any{deep}, query.Not(filter)
	}
	huge := strings.Repeat("x", 32<<20+1)

	storetest.Each(t, func(t *testing.T, url string) {
		store, _ := openCounters(t, url, 0)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		documents, err := repokit.For[document, string](ctx, store)
		require.NoError(t, err)
		tooMany := documents.Batch().DeleteByKey(make([]string, 1_000_001)...)
		for _, c := range []struct {
			limit string
			call  func() error
		}{
			{"1,000,000", func() error { return second(tooMany.Save(ctx, bestEffort)) }},
			{"32 MiB", func() error { return documents.Add(ctx, &document{Text: huge}) }},
			{"1,024", func() error { return second(documents.Get(ctx, huge)) }},
			{"63", func() error {
				return second(repokit.For[document, string](ctx, store, repokit.WithCollection(huge[:64])))
			}},
			{"100", func() error { return documents.Add(ctx, &document{Tree: deep}) }},
			{"100", func() error { return documents.Add(ctx, &document{Tree: cyclic}) }},
			{"100", func() error { return second(documents.Count(ctx, filter)) }},
		} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			err := c.call()
			runtime.ReadMemStats(&after)
			require.ErrorIs(t, err, contracts.ErrInvalid)
			assert.ErrorContains(t, err, c.limit)
			assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(memoryCap), err)
		}
		require.NoError(t, ctx.Err())
	})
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
