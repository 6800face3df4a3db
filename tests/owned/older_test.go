package owned_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

// older makes an adapter one of the first release, which replaces whole records. It calls beforeWrite before each write.
type older struct {
	adapters.Adapter
	adapters.Querier
	beforeWrite func()
}

func (a older) Probe(ctx context.Context) (capabilities.Report, error) {
	report, err := a.Adapter.Probe(ctx)
	report.RawSQL = false
	return report, err
}

func (a older) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	req.Found = nil
	return a.Adapter.Prepare(ctx, req)
}

func (a older) Write(ctx context.Context, req adapters.WriteRequest) error {
	return a.write(ctx, a.Adapter, req)
}

func (a older) write(ctx context.Context, session adapters.Session, req adapters.WriteRequest) error {
	for i := range req.Ops {
		req.Ops[i].Verbatim, req.Ops[i].Unchanged = true, adapters.ColumnSet{}
	}
	a.beforeWrite()
	return session.Write(ctx, req)
}

func (a older) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	tx, err := a.Adapter.(adapters.Transactor).Begin(ctx, req)
	querier, _ := tx.(adapters.Querier)
	return olderTx{tx, querier, a}, err
}

type olderTx struct {
	adapters.Tx
	adapters.Querier
	adapter older
}

func (tx olderTx) Write(ctx context.Context, req adapters.WriteRequest) error {
	return tx.adapter.write(ctx, tx.Tx, req)
}

// The other writer comes between the engine's read and its write. Either a lock keeps it out, or what it stores stays.
func TestAnOlderAdapterNeverOverwritesAReadOnlyColumn(t *testing.T) {
	type counter struct {
		ID    string
		Views int64
	}
	type titled struct {
		ID, Title string
		Views     int64 `repo:"readonly"`
	}
	storetest.Each(t, func(t *testing.T, url string) {
		ctx := t.Context()
		other, err := repokit.Open(ctx, url, repokit.WithLockTimeout(50*time.Millisecond))
		require.NoError(t, err)
		defer func() { require.NoError(t, other.Close()) }()
		_, err = repokit.For[titled, string](ctx, open(t, url).Store, repokit.WithCollection("post"))
		require.NoError(t, err)
		counters := repository[counter, string](database{other, t, url}, "post")

		inner, err := adapters.Open(ctx, url)
		require.NoError(t, err)
		var interfere func()
		querier, _ := inner.(adapters.Querier)
		store, err := repokit.New(ctx, older{inner, querier, func() { interfere() }})
		require.NoError(t, err)
		defer func() { require.NoError(t, store.Close()) }()
		posts := repository[titled, string](database{store, t, url}, "post")
		interfere = func() {}
		require.NoError(t, posts.Add(ctx, &titled{ID: "a"}))
		require.NoError(t, repository[counter, string](open(t, url), "post").Update(ctx, &counter{"a", 1}))

		views := int64(1)
		for _, write := range []func(context.Context, *titled) error{posts.Update, posts.Upsert} {
			interfere = sync.OnceFunc(func() {
				if err := counters.Update(ctx, &counter{"a", views + 1}); !errors.Is(err, contracts.ErrLockTimeout) {
					require.NoError(t, err)
					views++
				}
			})
			a := &titled{ID: "a", Title: "new"}
			require.NoError(t, write(ctx, a))
			stored, err := posts.Get(ctx, "a")
			require.NoError(t, err)
			require.Equal(t, []titled{{"a", "new", views}, {"a", "new", views}}, []titled{*a, *stored})
		}
	})
}
