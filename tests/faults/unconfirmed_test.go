//go:build unix

package faults

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

const awaitingStandby = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"

// unconfirmed begins a payment while the standby is down, and ends the session whose commit waits for it.
// Others then see the payment and its receipt, which a failover would lose.
func (s *stage) unconfirmed(ctx context.Context, p *payment) (ended <-chan struct{}, result func() error) {
	ended, result = s.begin(ctx, p)
	s.server.Await("EXISTS (SELECT" + awaitingStandby + ")")
	storetest.Exec(s.t, s.server.URL(), "SELECT pg_terminate_backend(pid)"+awaitingStandby)
	s.server.Await(`EXISTS (SELECT FROM tab WHERE charges::text LIKE '%"` + p.name + `"%')`)
	return ended, result
}

func requireUnconfirmedReceiptsProveNothing(t *testing.T, primary, standby *cluster.Server, front host) {
	eachStage(t, primary, front, fewPairs, func(s *stage) {
		defer standby.Resume() // or a failure would hold up every later commit
		p := s.payment()
		standby.Stop()
		ended, result := s.unconfirmed(s.within(patience), p)
		s.outlast(ended, result)
		standby.Resume()
		got, _ := s.settle(p, result(), "the standby came back in time")
		require.Equal(s.t, stored, got)

		p = s.payment()
		standby.Stop()
		_, result = s.unconfirmed(s.t.Context(), p)
		err := result()
		require.ErrorIs(s.t, err, contracts.ErrOutcomeUnknown)
		for _, repeat := range []*payment{p, s.direct.payment(p.order, "another")} {
			_, again := timed(s.t, 2*shortLockTimeout, repeat.call)
			require.Error(s.t, again)
			require.NotErrorIs(s.t, again, contracts.ErrRepeated, "a failover would lose the payment")
		}
		standby.Resume()
		_, applied := s.settle(p, err, "the standby came back too late")
		require.True(s.t, applied)
	})
}

func TestAReceiptThatTheStandbyLacksProvesNothing(t *testing.T) {
	t.Parallel()
	primary := cluster.Start(t, replicating...)
	standby := primary.Standby()
	requireUnconfirmedReceiptsProveNothing(t, primary, standby, primary)

	t.Run("so a failover can lose it, and the call says so", func(t *testing.T) {
		s := &stage{t: t, server: primary, form: transaction}
		s.direct, s.proxied = tillOn(t, byURL, primary.URL()), tillOn(t, byURL, hostList(t, primary, standby))
		s.direct.reset(t, 1)
		p := s.newPayment()
		standby.Stop()
		ended, result := s.unconfirmed(s.within(patience), p)
		s.outlast(ended, result)
		primary.Kill()
		// Until it is promoted, the standby's lack of a receipt proves nothing either.
		standby.Resume()
		s.outlast(ended, result)
		standby.Promote()

		s.direct = tillOn(t, byURL, standby.URL())
		got, _ := s.settle(p, result(), "a failover")
		require.Equal(t, notStored, got)
	})
}
