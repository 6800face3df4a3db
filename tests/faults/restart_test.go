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
	const idle = 3
	server := cluster.Start(t, "fsync=off")
	direct := openBank(t, server.URL())
	calls := maps.Clone(writes)
	maps.Copy(calls, reads)

	// Each kind of call has its own store, so that it is the first to meet the dead connections.
	banks := map[string]bank{}
	for name := range calls {
		banks[name] = openBank(t, server.URL())
	}
	ends := map[string]func(){"shutdown": server.Stop, "kill": server.Kill}
	for how, end := range ends {
		for name, c := range calls {
			direct.reset(t)
			require.NoError(t, c(banks[name])(t.Context()))
			require.NoError(t, banks[name].holdConnections(t.Context(), idle))
		}
		end()
		server.Resume()
		for name, c := range calls {
			direct.reset(t)
			assert.NoError(t, c(banks[name])(t.Context()), "%s after a %s", name, how)
		}
	}
	achieved(t, "%d kinds of call after each of %d restarts", len(calls), len(ends))
}

// holdConnections uses that many connections at once, which leaves them idle in the pool.
func (b bank) holdConnections(ctx context.Context, connections int) error {
	if connections == 0 {
		return nil
	}
	return b.store.SQL(ctx, func(contracts.DBTX) error { return b.holdConnections(ctx, connections-1) })
}
