//go:build unix

package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestCrashedServerLosesNoAcknowledgedTransfer(t *testing.T) {
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		requireCrashesLoseNothing(t, cluster.Start(t))
	})
	eachMySQL(t, nil, requireCrashesLoseNothing)
}

func requireCrashesLoseNothing(t *testing.T, server backend) {
	openBank(t, server.URL()).reset(t)
	processes, crashes, choices := count(2, 4), count(2, 20), random(t)
	tellers := startTellers(t, processes, server.URL())

	ways := []func(){server.Kill, server.Abort}
	for crash := range crashes {
		tellers.carryOn(count(5, 100))
		time.Sleep(time.Duration(choices.Int64N(int64(50 * time.Millisecond))))
		ways[crash%len(ways)]()
		server.Resume()
	}
	tellers.carryOn(5)

	outcomes := tellers.audit(t, server.URL())
	require.Positive(t, outcomes[notStored], "no teller noticed a crash")
	achieved(t, "%d crashes under %d processes; transfers: %s", crashes, processes, describe(outcomes))
}
