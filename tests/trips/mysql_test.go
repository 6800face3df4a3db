package trips_test

import (
	"context"
	"crypto/rand"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestWarmCallsOnMySQLTakeFewRoundTrips(t *testing.T) {
	relay, url := proxy.Before(t, storetest.MySQL(t))
	ctx := t.Context()
	store, err := repokit.Open(ctx, url, repokit.WithLockTimeout(time.Hour), repokit.WithReceipts(repokit.SchemaCreate))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	accounts, err := repokit.For[account, string](ctx, store)
	require.NoError(t, err)

	type batch = contracts.IBatchSet[account, string]
	save := func(opts contracts.BatchOptions, fill func(batch) batch) func() error {
		return func() error {
			_, err := fill(accounts.Batch()).Save(ctx, opts)
			return err
		}
	}
	named := func(n int) (fresh []*account) {
		for range n {
			fresh = append(fresh, &account{ID: rand.Text()})
		}
		return fresh
	}
	atomic, all, payers := contracts.BatchOptions{RequireAtomic: true}, named(1000), named(2)
	require.NoError(t, save(atomic, func(b batch) batch { return b.Add(all...).Add(payers...) })())
	transfer := func(b batch) batch {
		deposit := func(a *account) error {
			a.Balance++
			return nil
		}
		return b.Mutate(payers[0].ID, deposit).Mutate(payers[1].ID, deposit)
	}
	get := func(ctx context.Context) error {
		_, err := accounts.Get(ctx, all[0].ID)
		return err
	}
	transact := func(fn step) func() error { return func() error { return store.Transact(ctx, fn) } }
	nothing := func(context.Context) error { return nil }

	for _, c := range []struct {
		name string
		most int
		call func() error
	}{
		{"a get", 1, func() error { return get(ctx) }},
		{"a checked update", 1, func() error { return accounts.Update(ctx, all[0]) }},
		{"an add", 1, func() error { return accounts.Add(ctx, named(1)[0]) }},
		{"an add with a generated key", 1, func() error { return accounts.Add(ctx, &account{}) }},
		{"an upsert", 4, func() error { return accounts.Upsert(ctx, named(1)[0]) }},
		{"an empty transaction", 2, transact(nothing)},
		{"a nested one", 3, transact(func(ctx context.Context) error { return store.Transact(ctx, nothing) })},
		{"a locking get", 3, transact(get)},
		{"a question", 5, transact(func(ctx context.Context) error {
			_, err := accounts.Count(ctx, query.Eq("balance", 1))
			return err
		})},
		{"a transfer", 5, save(atomic, transfer)},
		{"a transfer with an idempotency key", 6, func() error { return save(contracts.BatchOptions{IdempotencyKey: rand.Text()}, transfer)() }},
		{"1,000 adds", 15, save(atomic, func(b batch) batch { return b.Add(named(1000)...) })},
		{"1,000 upserts", 25, save(atomic, func(b batch) batch { return b.Upsert(named(1000)...) })},
		{"1,000 checked updates", 15, save(atomic, func(b batch) batch { return b.Update(all...) })},
	} {
		assert.LessOrEqual(t, count(t, relay, c.call), c.most, c.name)
	}
}
