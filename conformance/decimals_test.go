package conformance_test

import (
	"testing"

	"github.com/cockroachdb/apd/v3"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

func TestAnAdapterThatComparesTextIsNotGivenANumberThatItHoldsInTwoSpellings(t *testing.T) {
	type step[V any] struct {
		ID    string
		Floor V `repo:"unique"`
	}
	ctx, named := t.Context(), repokit.WithCollection("step")
	store, err := repokit.New(ctx, newMemory(capabilities.Report{}))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	texts, err := repokit.For[step[string], string](ctx, store, named)
	require.NoError(t, err)
	require.NoError(t, texts.Add(ctx, &step[string]{"a", "1.5"}))
	require.NoError(t, texts.Add(ctx, &step[string]{"b", "1.50"}))

	steps, err := repokit.For[step[apd.Decimal], string](ctx, store, named)
	require.NoError(t, err)
	found, err := steps.Find(ctx, query.Query{Where: query.Eq("floor", 1.5)})
	require.NoError(t, err)
	require.Len(t, found, 2)
	require.ErrorIs(t, steps.Add(ctx, &step[apd.Decimal]{"c", *apd.New(1500, -3)}), contracts.ErrNotSupported)
	require.NoError(t, steps.Update(ctx, &step[apd.Decimal]{"b", *apd.New(2, 0)}))
}
