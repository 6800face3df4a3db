//go:build unix

package faults

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
	"github.com/repokit/repokit/tests/internal/proxy"
)

func multiHost(first, second string) string {
	return "postgres://postgres@" + first + "," + second + "/postgres?sslmode=disable"
}

func TestFailoverLosesNoAcknowledgedTransfer(t *testing.T) {
	t.Parallel()
	processes, failovers, total := count(2, 4), count(1, 5), map[outcome]int{}
	for failover := range failovers {
		t.Run(fmt.Sprint(failover), func(t *testing.T) {
			primary := cluster.Start(t)
			standby := primary.Standby()
			// The standby comes first, so the primary has to be looked for.
			url := multiHost(standby.Address(), primary.Address())
			if failover%2 == 1 {
				url += "&target_session_attrs=read-write"
			}
			openBank(t, url).reset(t)
			tellers := startTellers(t, processes, url)

			tellers.carryOn(count(10, 200))
			primary.Kill()
			standby.Promote()
			tellers.carryOn(count(10, 200))

			for result, transfers := range tellers.audit(t, url) {
				total[result] += transfers
			}
		})
	}
	achieved(t, "%d failovers under %d processes; transfers: %s", failovers, processes, describe(total))
}

func TestStandby(t *testing.T) {
	t.Parallel()
	primary := cluster.Start(t, "fsync=off")
	direct := openBank(t, primary.URL())
	direct.reset(t)
	standby := primary.Standby()
	onStandby := openBank(t, standby.URL())

	t.Run("is reported as read-only, serves reads and refuses writes", func(t *testing.T) {
		assert.True(t, readOnly(t, onStandby.store))
		assert.False(t, readOnly(t, direct.store))
		before := onStandby.contents(t)
		require.Len(t, before.Accounts, len(accountKeys))
		for name, write := range writes {
			assert.ErrorIs(t, write(onStandby)(t.Context()), contracts.ErrUnavailable, name)
		}
		assert.Equal(t, before, direct.contents(t))
	})

	// PostgreSQL answers a cancel during its wait for the standby with success and a warning.
	t.Run("that is down lets no write be acknowledged", func(t *testing.T) {
		standby.Stop()
		defer standby.Resume()
		impatient := openBank(t, primary.URL(), repokit.WithLockTimeout(200*time.Millisecond))
		for name, write := range map[string]func(context.Context) error{
			"single write": writes["add with a generated number"](impatient),
			"transaction":  writes["transaction"](impatient),
		} {
			before := direct.contents(t)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			err := write(ctx)
			cancel()
			result, unexpected := outcomeOf(err)
			require.NoError(t, unexpected, name)
			assert.NotEqual(t, stored, result, "%s was acknowledged, and a failover would lose it", name)
			if result == notStored {
				assert.Equal(t, before, direct.contents(t), "%s: %v", name, err)
			}
		}
	})

	t.Run("takes over from a primary that has gone silent", func(t *testing.T) {
		relay := proxy.Start(t, primary.Address())
		b := openBank(t, multiHost(relay.Address(), standby.Address()))
		relay.Arm(fromTheStart)
		defer relay.Disarm()
		primary.Abort()
		standby.Promote()

		// Each deadline is shorter than the time that the store gives a host to answer.
		err := context.DeadlineExceeded
		for began := time.Now(); errors.Is(err, context.DeadlineExceeded) && time.Since(began) < patience; {
			_, err = timed(t, 500*time.Millisecond, writes["add with a generated number"](b))
		}
		require.NoError(t, err)
		assert.False(t, readOnly(t, onStandby.store))
		assert.NoError(t, writes["transaction"](onStandby)(t.Context()))
	})
}

func readOnly(t *testing.T, store *repokit.Store) bool {
	t.Helper()
	report, err := store.Probe(t.Context())
	require.NoError(t, err)
	return report.ReadOnly
}
