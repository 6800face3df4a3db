//go:build unix

package receipts_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestATransactionThatMeetsAnUnconfirmedReceiptWaitsForTheStandby(t *testing.T) {
	primary := cluster.Start(t, "fsync=off")
	standby := primary.Standby()
	l := open(t, primary.URL())
	briefly := func(call func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return call(ctx)
	}
	add := func(ctx context.Context) error { return l.add(ctx, "k") }
	passOn := func(ctx context.Context) error { return l.store.Transact(ctx, add) }
	ignore := func(ctx context.Context) error {
		return l.store.Transact(ctx, func(ctx context.Context) error {
			assert.Error(t, add(ctx))
			return nil
		})
	}

	standby.Stop()
	ctx, cancel := context.WithCancel(t.Context())
	result := start(func() error { return add(ctx) })
	primary.Await("EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')")
	cancel()
	require.ErrorIs(t, result(), contracts.ErrOutcomeUnknown)
	require.Equal(t, 1, l.count("k"), "others see it")
	for _, call := range []func(context.Context) error{add, passOn, ignore} {
		err := briefly(call)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NotErrorIs(t, err, contracts.ErrRepeated)
	}
	standby.Resume()
	require.ErrorIs(t, passOn(t.Context()), contracts.ErrRepeated)
	require.NoError(t, ignore(t.Context()))
}
