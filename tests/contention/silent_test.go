package contention_test

import (
	"context"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// The query's savepoint is the first thing to go unanswered.
func TestALockingQueryOnASilentServerEndsASecondAfterItsDeadline(t *testing.T) {
	server, err := url.Parse(storetest.Postgres(t))
	require.NoError(t, err)
	if server.Port() == "" || server.Query().Get("sslmode") != "disable" {
		t.Skip("a silent server is NOT tested: the proxy needs REPOKIT_POSTGRES_URL to have a TCP port and sslmode=disable")
	}
	between := proxy.Start(t, server.Host)
	server.Host = between.Address()
	store, items := open(t, server.String())
	var overrun time.Duration
	require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, items.Add(ctx, &item{ID: 1}))
		between.Arm(proxy.Fault{At: proxy.Message{From: proxy.Client}, Way: proxy.Silence})
		defer between.Disarm()
		deadline := time.Now().Add(50 * time.Millisecond)
		ctx, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		_, err := items.Find(ctx, query.Query{})
		overrun = time.Since(deadline)
		return err
	}), context.DeadlineExceeded)
	require.Less(t, overrun, 1900*time.Millisecond)
}
