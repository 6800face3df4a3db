//go:build unix && soak

package faults

import (
	"os"
	"testing"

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
