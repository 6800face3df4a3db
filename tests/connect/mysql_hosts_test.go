//go:build unix

package connect

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// The servers do not replicate, since only read_only tells a replica from its primary.
func TestOfSeveralMariaDBHostsTheWritableOneIsUsed(t *testing.T) {
	a, b := cluster.StartMariaDB(t, "--read-only", "--server-id=1"), cluster.StartMariaDB(t, "--read-only", "--server-id=2")
	url := "mysql://root@" + a.Address() + "," + b.Address() + "/mysql"
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	awaitServer := func(id int) {
		t.Helper()
		require.Eventually(t, func() bool {
			ids, err := repokit.Select[int](t.Context(), store, "SELECT @@server_id")
			return err == nil && ids[0] == id
		}, time.Minute, 10*time.Millisecond)
	}
	assert.True(t, store.Capabilities().ReadOnly)
	awaitServer(1)

	b.Exec("SET GLOBAL read_only = OFF")
	assert.Equal(t, "2", ask(t, url, "SELECT @@server_id"))
	awaitServer(2)

	// A replica may lack what the primary has acknowledged.
	b.Kill()
	_, err = repokit.Select[int](t.Context(), store, "SELECT 1")
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	a.Exec("SET GLOBAL read_only = OFF")
	awaitServer(1)

	require.NoError(t, store.Close())
	require.Eventually(t, func() bool {
		stacks := make([]byte, 1<<20)
		return !strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "mycluster")
	}, time.Minute, 10*time.Millisecond, "Close has left a goroutine")
}
