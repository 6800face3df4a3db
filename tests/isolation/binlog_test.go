//go:build unix && soak

package isolation

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// A log of statements cannot record what is written under READ COMMITTED.
func TestAServerThatLogsStatementsRefusesWritesAndSaysWhatToChange(t *testing.T) {
	server := cluster.StartMariaDB(t, "--log-bin=log", "--server-id=1", "--binlog-format=STATEMENT")
	d := openStage(t, storetest.MySQLOn(t, server.URL())).first
	add := func(ctx context.Context) error { return d.items.Add(ctx, &item{ID: "a"}) }
	for _, err := range []error{add(t.Context()), d.store.Transact(t.Context(), add)} {
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		require.ErrorContains(t, err, "set binlog_format to ROW or MIXED")
	}
	stored, err := d.items.Count(t.Context(), query.All())
	require.NoError(t, err)
	require.Zero(t, stored)
}
