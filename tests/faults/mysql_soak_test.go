//go:build unix && soak

package faults

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func init() {
	for name, variable := range map[string]string{"mysql 8.4": "REPOKIT_MYSQL84_BIN", "mysql 9": "REPOKIT_MYSQL9_BIN"} {
		mysqlServers[name] = func(t testing.TB, flags ...string) *cluster.MySQL {
			return cluster.StartMySQLFrom(t, os.Getenv(variable), flags...)
		}
	}
}

// The tests that take any store have MariaDB from storetest.
func TestSeveralProcessesOnEachMySQL(t *testing.T) {
	t.Parallel()
	eachMySQL(t, withoutSync, func(t *testing.T, server backend) {
		t.Run("transfers", func(t *testing.T) { requireSoundTransfers(t, emptyOn(t, server), 6, count(20, 1000)) })
		t.Run("deadlines", func(t *testing.T) { requireTruthUnderDeadlines(t, emptyOn(t, server)) })
		t.Run("histories", func(t *testing.T) { requireLinearizable(t, emptyOn(t, server), 4, count(100, 2000)) })
	})
}

func TestACommitThatMySQLIsWorkingOnHasAllOfTheTime(t *testing.T) {
	t.Parallel()
	const limit = 8 * time.Second
	eachMySQL(t, withoutSync, func(t *testing.T, server backend) {
		s := tillOn(t, byURL, server.URL(), repokit.WithLockTimeout(patience))
		backup := storetest.OpenMySQL(t, storetest.MySQLConfig(t, server.URL()))
		ctx, cancel := context.WithTimeout(t.Context(), limit)
		defer cancel()
		require.NoError(t, s.store.TransactWith(ctx, contracts.TxOptions{IdempotencyKey: "slow"}, func(ctx context.Context) error {
			err := s.transfers.Add(ctx, annPaysBob())
			if err == nil { // which holds up every commit until its session ends
				_, err = backup.ExecContext(ctx, "FLUSH TABLES WITH READ LOCK")
			}
			time.AfterFunc(limit*5/8, func() { _ = backup.Close() }) // the test closes it again, and checks
			return err
		}))
		require.Len(t, s.contents(t).Transfers, 1)
	})
}
