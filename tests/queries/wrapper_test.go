package queries_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// firstQuerier passes on only those fields of a request that the first release had.
type firstQuerier struct{ adapters.Querier }

func (q firstQuerier) Query(ctx context.Context, req adapters.QueryRequest) error {
	req.Offset, req.Sum = 0, nil
	return q.Querier.Query(ctx, req)
}

type wrapper struct {
	adapters.Adapter
	firstQuerier
}

func (w wrapper) Probe(ctx context.Context) (capabilities.Report, error) {
	report, err := w.Adapter.Probe(ctx)
	report.RawSQL = false
	return report, err
}

func (w wrapper) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	tx, err := w.Adapter.(adapters.Transactor).Begin(ctx, req)
	if err != nil {
		return nil, err
	}
	return struct {
		adapters.Tx
		firstQuerier
	}{tx, firstQuerier{tx.(adapters.Querier)}}, nil
}

func TestAQuerierOfTheFirstReleaseGivesTheSameAnswers(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		inner, err := adapters.Open(t.Context(), url)
		require.NoError(t, err)
		store, err := repokit.New(t.Context(), wrapper{inner, firstQuerier{inner.(adapters.Querier)}})
		require.NoError(t, err)
		defer func() { require.NoError(t, store.Close()) }()
		rows := collection[row[int], string](t, store, "item")
		batch := rows.Batch().Add(&row[int]{"a", new(3)}, &row[int]{"b", nil}, &row[int]{"c", new(5)}, &row[int]{"d", new(1)})
		require.NoError(t, errorOf(batch.Save(t.Context(), contracts.BatchOptions{})))

		check := func(ctx context.Context) error {
			readsAs(ctx, t, []string{"c", "a", "d", "b"}, rows, query.Query{OrderBy: []query.Order{query.Desc("value")}})
			total, err := repokit.Sum[int](ctx, rows, "value", query.Ne("id", "d"))
			require.Equal(t, 8, total)
			return err
		}
		require.NoError(t, check(t.Context()))
		require.NoError(t, store.Transact(t.Context(), check))
		require.ErrorIs(t, errorOf(repokit.For[row[int], string](t.Context(), store, repokit.WithCollection("item"), native)), contracts.ErrNotSupported)
	})
}

// pager does offsets and sums itself, but leaves EqFold to the engine.
type pager struct {
	adapters.Adapter
	adapters.ExtendedQuerier
}

func (pager) QueryFeatures() adapters.QueryFeatures { return adapters.QueryOffset | adapters.QuerySum }

func (pager) Probe(context.Context) (capabilities.Report, error) {
	return capabilities.Report{Adapter: "pager"}, nil
}

func TestTheEngineSkipsAndAddsWhereItFiltersForAnAdapter(t *testing.T) {
	inner, err := adapters.Open(t.Context(), storetest.SQLite(t))
	require.NoError(t, err)
	store, err := repokit.New(t.Context(), pager{inner, inner.(adapters.ExtendedQuerier)})
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	rows := collection[row[int], string](t, store, "item")
	batch := rows.Batch().Add(&row[int]{"ab", new(1)}, &row[int]{"aB", new(2)}, &row[int]{"AB", new(4)}, &row[int]{"c", new(8)})
	require.NoError(t, errorOf(batch.Save(t.Context(), contracts.BatchOptions{})))

	readsAs(t.Context(), t, []string{"AB", "aB", "ab"}, rows, query.Query{Where: query.EqFold("id", "ab")})
	total, err := repokit.Sum[int](t.Context(), rows, "value", query.EqFold("id", "ab"))
	require.NoError(t, err)
	require.Equal(t, 7, total)
}
