package filters_test

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// plainQuerier names no query features, and fails its test if it is given a condition that needs one.
type plainQuerier struct {
	t   *testing.T
	own adapters.Querier
}

func needsFeature(c adapters.Condition) bool {
	return slices.Contains([]query.Op{query.OpEqFold, query.OpContainsFold, query.OpHas, query.OpSQL}, c.Op) || slices.ContainsFunc(c.Conditions, needsFeature)
}

func (q plainQuerier) Query(ctx context.Context, req adapters.QueryRequest) error {
	assert.False(q.t, needsFeature(req.Where))
	return q.own.Query(ctx, req)
}

func (q plainQuerier) Count(ctx context.Context, req adapters.QueryRequest) (int, error) {
	assert.False(q.t, needsFeature(req.Where))
	return q.own.Count(ctx, req)
}

type plainAdapter struct {
	adapters.Adapter
	adapters.SQLLender
	plainQuerier
}

func (a plainAdapter) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	tx, err := a.Adapter.(adapters.Transactor).Begin(ctx, req)
	if err != nil {
		return nil, err
	}
	return struct {
		adapters.Tx
		adapters.SQLLender
		plainQuerier
	}{tx, tx.(adapters.SQLLender), plainQuerier{a.t, tx.(adapters.Querier)}}, nil
}

func TestTheEngineFiltersForAQuerierThatNamesNoFeatures(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		inner, err := adapters.Open(t.Context(), url)
		require.NoError(t, err)
		store, err := repokit.New(t.Context(), plainAdapter{inner, inner.(adapters.SQLLender), plainQuerier{t, inner.(adapters.Querier)}})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		r := members(t, store)
		for _, where := range []query.Filter{query.EqFold("email", "ANN@example.com"), query.ContainsFold("email", "aNN"), query.Has("tags", "go")} {
			assert.Equal(t, []int{1}, ids(t, r, query.And(query.Gt("id", 0), where)))
			assert.Equal(t, []int{2}, ids(t, r, query.Not(where)))
			require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
				n, err := r.Count(ctx, where)
				require.NoError(t, err)
				result, err := r.MutateWhere(ctx, where, atomically, func(*member) error { return nil })
				assert.Equal(t, []int{1, 1}, []int{n, result.Updated + result.Skipped})
				return err
			}))
		}
		_, err = r.DeleteWhere(t.Context(), query.Not(query.SQL("t.id = 1")), atomically)
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		result, err := r.DeleteWhere(t.Context(), query.Has("tags", "db"), atomically)
		require.NoError(t, err)
		assert.Equal(t, 1, result.Deleted)
	})
}
