package repokit_test

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func second[T any](_ T, err error) error { return err }

func TestABadOptionCreatesNothing(t *testing.T) {
	file := filepath.Join(t.TempDir(), "store.db")
	for _, opt := range []repokit.Option{repokit.WithAttempts(0), repokit.WithLockTimeout(-1)} {
		require.ErrorIs(t, second(repokit.Open(t.Context(), "sqlite://"+file, opt)), contracts.ErrInvalid)
	}
	assert.NoFileExists(t, file)
}

func TestNilArgumentsAreInvalid(t *testing.T) {
	store, repo := openCounters(t, storetest.SQLite(t), 1, repokit.Option{}, repokit.WithLogger(nil), repokit.WithObserver(nil))
	ctx, noContext := t.Context(), context.Context(nil)
	for i, err := range []error{
		second(repokit.Open(noContext, "sqlite://:memory:")),
		second(repokit.New(ctx, nil)),
		second(repokit.For[counter, int64](ctx, nil)),
		second(repokit.For[counter, int64](noContext, store)),
		second(repokit.For[counter, int64](ctx, store, repokit.WithSchema(7))),
		second(repokit.DDL[counter, int64](&repokit.Store{})),
		second(store.Probe(noContext)),
		second(repo.Get(noContext, 1)),
		second(repo.Mutate(ctx, 1, nil)),
		second(repo.MutateWhere(ctx, query.All(), bestEffort, nil)),
		repo.Add(noContext, &counter{}),
		repo.Add(ctx, nil),
		store.Transact(ctx, nil),
		store.Transact(noContext, func(context.Context) error { return nil }),
		store.SQL(ctx, nil),
	} {
		assert.ErrorIs(t, err, contracts.ErrInvalid, "call %d", i)
	}
}

func TestARunawayFilterIsInvalid(t *testing.T) {
	_, repo := openCounters(t, storetest.JSON(t), 1)
	doubling := query.All()
	for range 90 {
		doubling = query.And(doubling, doubling)
	}
	cyclic := query.And(query.All())
	cyclic.Filters[0] = cyclic
	for _, filter := range []query.Filter{doubling, cyclic, {Op: "like"}, {Op: query.OpNot}, {Op: query.OpEq, Column: "n"}, {Column: "n"}} {
		assert.ErrorIs(t, second(repo.Count(t.Context(), filter)), contracts.ErrInvalid)
	}
}

func TestInTakesASliceOfValues(t *testing.T) {
	_, repo := openCounters(t, storetest.JSON(t), 3)
	n, err := repo.Count(t.Context(), query.In("id", []int64{1, 3, 7}))
	require.NoError(t, err)
	assert.Equal(t, 2, n)
}

func TestAnEmptyListOfConditionsDeletesNothing(t *testing.T) {
	_, repo := openCounters(t, storetest.JSON(t), 1)
	require.ErrorIs(t, second(repo.DeleteWhere(t.Context(), query.And(), bestEffort)), contracts.ErrInvalid)
	get(t, repo, 1)
}
