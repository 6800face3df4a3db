//go:build unix

package faults

import (
	"context"
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestIdleConnectionsFailNoCallAfterARestart(t *testing.T) {
	t.Parallel()
	eachBackend(t, func(t *testing.T, server backend) { restartUnderIdleConnections(t, server, server.URL()) })
	t.Run("TLS", func(t *testing.T) {
		server := cluster.Start(t, "fsync=off")
		restartUnderIdleConnections(t, server, server.OfferTLS())
	})
}

func restartUnderIdleConnections(t *testing.T, server backend, url string) {
	t.Helper()
	const idle = 2
	direct := openBank(t, url)
	calls := maps.Clone(writes)
	maps.Copy(calls, reads)

	// Each kind of call has its own store, so that it is the first to meet the dead connections.
	type caller struct {
		bank
		kind, pool string
	}
	var callers []caller
	for kind := range calls {
		for whose, through := range pools {
			callers = append(callers, caller{through(t, url), kind, whose})
		}
	}
	ends := sample(t, []func(){server.Stop, server.Kill}, 1)
	for restart, end := range ends {
		for _, c := range callers {
			direct.reset(t)
			require.NoError(t, calls[c.kind](c.bank)(t.Context()))
			require.NoError(t, c.holdConnections(t.Context(), idle))
		}
		end()
		server.Resume()
		for _, c := range callers {
			direct.reset(t)
			assert.NoError(t, calls[c.kind](c.bank)(t.Context()), "%s on %s, after restart %d", c.kind, c.pool, restart)
		}
	}
	achieved(t, "%d kinds of call on %d kinds of pool; restarts: %d", len(calls), len(pools), len(ends))
}

// holdConnections uses that many connections at once, which leaves them idle in the pool.
func (b bank) holdConnections(ctx context.Context, connections int) error {
	if connections == 0 {
		return nil
	}
	return b.store.SQL(ctx, func(contracts.DBTX) error { return b.holdConnections(ctx, connections-1) })
}
