package trips_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestAnIdempotencyKeyCostsOneRoundTrip(t *testing.T) {
	opts := []repokit.Option{repokit.WithLockTimeout(time.Hour), repokit.WithReceipts(repokit.SchemaCreate)}
	t.Run("by URL", func(t *testing.T) {
		checkTripsOfAKey(t, 3, func(url string) (*repokit.Store, error) { return repokit.Open(t.Context(), url, opts...) })
	})
	t.Run("where nothing is prepared", func(t *testing.T) {
		checkTripsOfAKey(t, -1, func(url string) (*repokit.Store, error) {
			db, err := sql.Open("postgres", url)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, db.Close()) })
			return repokit.New(t.Context(), postgres.FromDB(db), opts...)
		})
	})
}

// checkTripsOfAKey is told how many trips a key adds to an optimistic Mutate.
func checkTripsOfAKey(t *testing.T, optimistic int, open func(url string) (*repokit.Store, error)) {
	address, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	ctx, relay := t.Context(), proxy.Start(t, address.Host)
	address.Host = relay.Address()
	store, err := open(address.String())
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	accounts, err := repokit.For[account, string](ctx, store)
	require.NoError(t, err)
	require.NoError(t, errors.Join(accounts.Add(ctx, &account{ID: "a"}), accounts.Add(ctx, &account{ID: "b"})))

	touch := func(*account) error { return nil }
	transact := func(fn func(context.Context) error) func(string) error {
		return func(key string) error { return store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: key}, fn) }
	}
	mutate := func(payment bool) func(string) error {
		return func(key string) error {
			_, err := accounts.MutateWith(ctx, "a", contracts.MutateOptions{Payment: payment, IdempotencyKey: key}, touch)
			return err
		}
	}
	extra := func(call func(key string) error) int {
		plain, keyed := count(t, relay, func() error { return call("") }), count(t, relay, func() error { return call(rand.Text()) })
		t.Logf("%d trips, and %d with a key", plain, keyed)
		return keyed - plain
	}

	assert.Equal(t, 1, extra(func(key string) error {
		_, err := accounts.Batch().Mutate("b", touch).Mutate("a", touch).Save(ctx, contracts.BatchOptions{Payment: true, IdempotencyKey: key})
		return err
	}), "a batch")
	assert.Equal(t, 1, extra(transact(func(ctx context.Context) error {
		both, err := accounts.GetMany(ctx, "a", "b")
		if err == nil {
			_, err = accounts.Batch().Update(both...).Save(ctx, contracts.BatchOptions{})
		}
		return err
	})), "a transaction with GetMany")
	assert.Equal(t, 1, extra(transact(func(ctx context.Context) error {
		b, errB := accounts.Get(ctx, "b")
		a, errA := accounts.Get(ctx, "a")
		return errors.Join(errB, errA, accounts.Update(ctx, b), accounts.Update(ctx, a))
	})), "a transaction with two Gets")
	assert.Equal(t, 1, extra(mutate(true)), "a pessimistic Mutate")
	assert.Equal(t, optimistic, extra(mutate(false)), "an optimistic Mutate, whose read and write now share one transaction")
}
