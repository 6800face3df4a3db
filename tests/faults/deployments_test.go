//go:build unix && soak

package faults

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// startVersion starts a server of that major version.
func startVersion(t *testing.T, major string, settings ...string) *cluster.Server {
	t.Helper()
	bin := os.Getenv("REPOKIT_POSTGRES" + major + "_BIN")
	require.NotEmpty(t, bin, "`make soak` gets PostgreSQL %s", major)
	return cluster.StartFrom(t, bin, settings...)
}

func assertOpenRefuses(t *testing.T, url, reason string) {
	t.Helper()
	eachOpener(t, func(t *testing.T, open opener) {
		_, err := open(t, url)
		assert.ErrorIs(t, err, contracts.ErrNotSupported)
		assert.ErrorContains(t, err, reason)
	})
}

func assertEveryCallWorks(t *testing.T, url string) {
	t.Helper()
	eachOpener(t, func(t *testing.T, open opener) {
		b := bankOn(t, open, url)
		for _, calls := range []map[string]func(bank) call{writes, updatesOfAnn, reads} {
			for name, use := range calls {
				b.reset(t)
				assert.NoError(t, use(b)(t.Context()), name)
			}
		}
		require.NoError(t, b.accounts.Add(t.Context(), &Account{ID: "hal"}))
		b.assertSees(t, "hal")
	})
}

func TestOpenRefusesAServerThatIsTooOld(t *testing.T) {
	t.Parallel()
	assertOpenRefuses(t, startVersion(t, "11", "fsync=off").URL(), "12 or later")
}

func TestPgBouncerWorksOrIsRefused(t *testing.T) {
	t.Parallel()
	server := cluster.Start(t, "fsync=off")
	t.Run("statement mode", func(t *testing.T) { assertOpenRefuses(t, server.PgBouncer("statement", 4).URL(), "pool_mode") })
	t.Run("session mode", func(t *testing.T) { assertEveryCallWorks(t, server.PgBouncer("session", 8).URL()) })
	t.Run("transaction mode", func(t *testing.T) {
		direct, url := openBank(t, server.URL()), server.PgBouncer("transaction", 4).URL()
		// Two server connections at once, so that a client has others to be moved to.
		b := openBank(t, url)
		b.reset(t)
		b.whileAnnIsLocked(t, func() { b.assertSees(t, "bob") })
		assertEveryCallWorks(t, url)
		eachOpener(t, func(t *testing.T, open opener) {
			requireCancelStopsWaits(t, server, direct, bankOn(t, open, url, repokit.WithLockTimeout(patience)))
		})
	})
}

func TestPgpoolWorksUnlessItReadsFromAStandby(t *testing.T) {
	t.Parallel()
	primary := cluster.Start(t, "fsync=off")
	standby := primary.Standby()
	standby.Lag()
	both := []*cluster.Server{primary, standby}
	t.Run("balanced", func(t *testing.T) { assertOpenRefuses(t, cluster.Pgpool(t, both).URL(), "load_balance_mode") })
	t.Run("balanced, with the primary last", func(t *testing.T) {
		assertOpenRefuses(t, cluster.Pgpool(t, []*cluster.Server{standby, primary}).URL(), "load_balance_mode")
	})
	t.Run("with a query cache", func(t *testing.T) {
		assertOpenRefuses(t, cluster.Pgpool(t, both[:1], "memory_cache_enabled = on", "memqcache_oiddir = 'oids'").URL(), "memory_cache_enabled")
	})
	t.Run("not balanced", func(t *testing.T) { assertEveryCallWorks(t, cluster.Pgpool(t, both, "load_balance_mode = off").URL()) })
	t.Run("a standby of no weight", func(t *testing.T) { assertEveryCallWorks(t, cluster.Pgpool(t, both, "backend_weight1 = 0").URL()) })
	t.Run("no standby", func(t *testing.T) { assertEveryCallWorks(t, cluster.Pgpool(t, both[:1]).URL()) })
}
