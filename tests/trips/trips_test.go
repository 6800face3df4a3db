// Package trips_test counts the round trips that calls take on a server.
package trips_test

import (
	"crypto/rand"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

type account struct {
	ID      string
	Balance int64
	Version int64 `concurrency:"token"`
}

// count runs a call twice, and counts the round trips of the second run.
func count(t *testing.T, relay *proxy.Proxy, call func() error) int {
	require.NoError(t, call())
	relay.Arm(proxy.Fault{})
	require.NoError(t, call())
	trace, _ := relay.Disarm()
	return trace.Trips()
}

func TestWarmCallsTakeFewRoundTrips(t *testing.T) {
	address, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	relay := proxy.Start(t, address.Host)
	address.Host = relay.Address()
	ctx := t.Context()
	// Locking that takes a fiftieth of the timeout costs a trip to shorten what is left, and a busy machine must not cause that.
	store, err := repokit.Open(ctx, address.String(), repokit.WithLockTimeout(time.Hour), repokit.WithReceipts(repokit.SchemaCreate))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	accounts, err := repokit.For[account, string](ctx, store)
	require.NoError(t, err)

	trips := func(call func() error) int { return count(t, relay, call) }
	save := func(batch contracts.IBatchSet[account, string]) error {
		_, err := batch.Save(ctx, contracts.BatchOptions{RequireAtomic: true})
		return err
	}
	var all []*account
	add := func(n int) func() error {
		return func() error {
			for range n {
				all = append(all, &account{})
			}
			return save(accounts.Batch().Add(all[len(all)-n:]...))
		}
	}
	named := func(n int) (fresh []*account) {
		for range n {
			fresh = append(fresh, &account{ID: rand.Text()})
		}
		return fresh
	}
	addNamed := func(n int) func() error {
		return func() error { return save(accounts.Batch().Add(named(n)...)) }
	}
	upsert := func(n int) func() error {
		return func() error { return save(accounts.Batch().Upsert(named(n)...)) }
	}
	update := func(n int) func() error {
		return func() error { return save(accounts.Batch().Update(all[:n]...)) }
	}
	deposit := func(a *account) error {
		a.Balance++
		return nil
	}

	assert.LessOrEqual(t, trips(add(1000)), trips(add(10)), "adding 1,000 and 10")
	assert.LessOrEqual(t, trips(addNamed(1000)), trips(addNamed(10)), "adding 1,000 and 10 with their keys given")
	assert.LessOrEqual(t, trips(upsert(1000)), trips(upsert(10)), "upserting 1,000 and 10")
	assert.Equal(t, 1, trips(func() error { return accounts.Add(ctx, named(1)[0]) }), "an add")
	assert.Equal(t, 1, trips(func() error { return accounts.Upsert(ctx, named(1)[0]) }), "an upsert")
	assert.Equal(t, trips(update(10)), trips(update(1000)), "updating 10 and 1,000")
	assert.Equal(t, 1, trips(func() error { return accounts.Update(ctx, all[0]) }), "a checked update")
	assert.Equal(t, 1, trips(func() error {
		_, err := accounts.Get(ctx, all[0].ID)
		return err
	}), "a get")
	assert.Equal(t, 4, trips(func() error {
		return save(accounts.Batch().Mutate(all[1].ID, deposit).Mutate(all[0].ID, deposit))
	}), "a transfer")
	assert.LessOrEqual(t, trips(func() error {
		transfer := accounts.Batch().Mutate(all[1].ID, deposit).Mutate(all[0].ID, deposit)
		_, err := transfer.Save(ctx, contracts.BatchOptions{IdempotencyKey: rand.Text()})
		return err
	}), 5, "a transfer with an idempotency key")
}
