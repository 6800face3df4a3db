package repokit_test

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestAStreamOfSeveralPagesYieldsEachEntityOnceAndEnds(t *testing.T) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) {
		const n = 4000
		_, repo := openCounters(t, url, n)
		ids := func(q query.Query, body func()) (ids []int64) {
			for c, err := range repo.Stream(t.Context(), q) {
				require.NoError(t, err)
				if ids = append(ids, c.ID); len(ids)%1000 == 0 {
					body()
				}
			}
			return ids
		}
		down := ids(query.Query{OrderBy: []query.Order{query.Desc("id")}, Limit: 2001}, func() {})
		assert.Equal(t, []int64{2001, n, n - 2000}, []int64{int64(len(down)), down[0], down[2000]})

		up := ids(query.Query{}, func() { require.NoError(t, repo.Add(t.Context(), &counter{})) })
		require.Len(t, up, n, "entities that the body adds must not keep the stream going")
		assert.IsIncreasing(t, up)
	})
}

func TestATransactionKeepsNoEntityThatTheApplicationHasDropped(t *testing.T) {
	type page struct {
		ID   int64
		Text string
	}
	const rows, size, limit = 20_000, 1000, 6 << 20
	store, _ := openCounters(t, storetest.SQLite(t), 0)
	pages, err := repokit.For[page, int64](t.Context(), store)
	require.NoError(t, err)
	exec(t, store, fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO page SELECT i, hex(zeroblob(%d)) FROM n`, rows, size/2))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}

	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		var last *page
		before := heap()
		require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) error {
			for p, err := range pages.Stream(ctx, query.Query{}) {
				require.NoError(t, err)
				last = p
			}
			assert.Less(t, heap()-before, int64(limit))
			return errOwn
		}), errOwn)
		assert.Less(t, heap()-before, int64(limit))
		assert.ErrorIs(t, pages.Update(ctx, last), contracts.ErrInvalid, "one that is kept is still followed")
		return nil
	}))
}

func TestAStreamLargerThanItsMemorySpillsAndCleansUp(t *testing.T) {
	type blob struct {
		ID   int64
		Rank int
		Text string
	}
	store, _ := openCounters(t, storetest.SQLite(t), 0)
	blobs, err := repokit.For[blob, int64](t.Context(), store)
	require.NoError(t, err)
	for i := range 8 {
		require.NoError(t, blobs.Add(t.Context(), &blob{Rank: -i, Text: strings.Repeat("é", 500_000+i)}))
	}
	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)

	want := 7
	for b, err := range blobs.Stream(t.Context(), query.Query{OrderBy: []query.Order{query.Asc("rank")}}) {
		require.NoError(t, err)
		assert.Equal(t, 500_000+want, strings.Count(b.Text, "é"))
		b.Rank = 100 // moves it to the end of the ordering
		require.NoError(t, blobs.Update(t.Context(), b))
		want--
	}
	assert.Equal(t, -1, want)
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	assert.Empty(t, left)
}
