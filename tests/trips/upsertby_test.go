package trips_test

import (
	"crypto/rand"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func TestABatchOfUpsertByIsSetBased(t *testing.T) {
	type user struct {
		ID      int64
		Email   string `repo:"unique"`
		Version int64  `concurrency:"token"`
	}
	address, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	relay := proxy.Start(t, address.Host)
	address.Host = relay.Address()
	ctx, byEmail := t.Context(), []string{"email"}
	store, err := repokit.Open(ctx, address.String(), repokit.WithLockTimeout(time.Hour))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	users, err := repokit.For[user, int64](ctx, store)
	require.NoError(t, err)

	// In the run that is counted, stored and new entities alternate.
	trips := func(pairs int, opts contracts.BatchOptions) int {
		kept := make([]string, pairs)
		for i := range kept {
			kept[i] = rand.Text()
		}
		return count(t, relay, func() error {
			batch := users.Batch()
			for _, email := range kept {
				batch.UpsertBy(byEmail, &user{Email: email}, &user{Email: rand.Text()})
			}
			_, err := batch.Save(ctx, opts)
			return err
		})
	}
	for _, opts := range []contracts.BatchOptions{{}, {RequireAtomic: true}} {
		assert.LessOrEqual(t, trips(500, opts), 14)
	}
	assert.LessOrEqual(t, count(t, relay, func() error { return users.UpsertBy(ctx, byEmail, &user{Email: "ann"}) }), 7)
}
