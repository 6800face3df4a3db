//go:build unix

package faults

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/tests/internal/proxy"
)

// cutAt makes the payment under the faults, and requires a definite answer.
func (s *stage) cutAt(p *payment, faults ...proxy.Fault) (result outcome, trace proxy.Trace, struck bool) {
	s.t.Helper()
	s.proxy.Arm(faults...)
	_, err := timed(s.t, patience, p.call)
	trace, struck = s.proxy.Disarm()
	result, _ = s.settle(p, err, faults)
	require.Contains(s.t, []outcome{stored, notStored}, result, "%v: %v", faults, err)
	return result, trace, struck
}

// lostCommits lose the commit, or its answer. Each goes with what the call must then return.
func (s *stage) lostCommits(way proxy.Way) map[outcome]proxy.Fault {
	return map[outcome]proxy.Fault{notStored: s.routine.usual.LoseLast(proxy.Client, way), stored: s.routine.usual.LoseLast(proxy.Server, way)}
}

// cutsIn returns a cut before and after each message, closes and resets in turn; at short counts, only a few.
func (s *stage) cutsIn(trace proxy.Trace) []proxy.Fault {
	faults := shuffled(random(s.t), trace.Cuts(proxy.Close))
	for i := 0; i < len(faults); i += 2 {
		faults[i].Way = proxy.Reset
	}
	return faults[:count(2, len(faults))]
}

func requireCutsLeaveNoDoubt(t *testing.T, server backend, front host) {
	outcomes := map[outcome]int{}
	eachStage(t, server, front, allPairs, func(s *stage) {
		for want, fault := range s.lostCommits(proxy.Close) {
			result, _, _ := s.cutAt(s.payment(), fault)
			require.Equal(s.t, want, result, "%v", fault)
		}
		for _, cold := range sample(s.t, []bool{false, true}, 1) {
			payment := func() *payment {
				p := s.payment()
				if cold {
					s.proxy.Sever()
				}
				return p
			}
			p := payment()
			s.proxy.Arm()
			require.NoError(s.t, p.call(s.t.Context()))
			for _, fault := range s.cutsIn(s.proxy.Trace()) {
				result, _, struck := s.cutAt(payment(), fault)
				require.True(s.t, struck, "%v: the payment did not get that far", fault)
				outcomes[result]++
			}
		}
	})
	achieved(t, "%d cuts in %d forms: %s", outcomes[stored]+outcomes[notStored], len(forms), describe(outcomes))
}

// requireSecondCutsLeaveNoDoubt loses a commit or its answer, and then cuts the search for the receipt, which is alike for all forms.
func requireSecondCutsLeaveNoDoubt(t *testing.T, server backend, front host) {
	cuts := 0
	eachStage(t, server, front, eachWay, func(s *stage) {
		for want, first := range s.lostCommits(proxy.Close) {
			_, trace, _ := s.cutAt(s.payment(), first)
			for _, second := range s.cutsIn(trace.After(first.At)) {
				result, _, struck := s.cutAt(s.payment(), first, second)
				require.Equal(s.t, want, result, "%v, then %v", first, second)
				if struck {
					cuts++
				}
			}
		}
	})
	require.Positive(t, cuts)
	achieved(t, "%d cuts in the search for a receipt", cuts)
}

func requireLateCommitIsAwaited(t *testing.T, server backend, front host) {
	eachStage(t, server, front, fewPairs, func(s *stage) {
		for want, end := range map[outcome]func(){stored: s.proxy.Deliver, notStored: s.proxy.Sever} {
			p := s.payment()
			struck := s.proxy.Arm(s.routine.usual.LoseLast(proxy.Client, proxy.Delay))
			ended, result := s.begin(s.within(patience), p)
			s.await(struck, "the commit")
			server.Await(someoneWaits(server))
			s.outlast(ended, result)
			end()
			got, _ := s.settle(p, result(), "a late commit")
			require.Equal(s.t, want, got)
		}

		// A call that stops waiting may say "not stored" only if it has made sure that the commit can no longer land.
		p := s.payment()
		s.proxy.Arm(s.routine.usual.LoseLast(proxy.Client, proxy.Delay))
		_, result := s.begin(s.t.Context(), p)
		err := result()
		s.proxy.Deliver()
		_, struck := s.proxy.Disarm()
		require.True(s.t, struck)
		s.settle(p, err, "a commit that arrives after its call has ended")
	})
}

func requireOutagesEndInTheTruth(t *testing.T, server backend, front host) {
	eachStage(t, server, front, fewPairs, func(s *stage) {
		for want, fault := range s.lostCommits(proxy.Outage) {
			p := s.payment()
			struck := s.proxy.Arm(fault)
			ended, result := s.begin(s.within(patience), p)
			s.await(struck, "the commit")
			s.outlast(ended, result)
			s.proxy.Arm()
			got, _ := s.settle(p, result(), fault)
			require.Equal(s.t, want, got, "%v, which ended before the deadline", fault)
		}
	})
}

// requireSilentConnectionsAreGivenUp has one connection go dead without a sign, while new ones work.
func requireSilentConnectionsAreGivenUp(t *testing.T, server backend, front host) {
	eachStage(t, server, front, eachWay, func(s *stage) {
		lost := s.lostCommits(proxy.Silence)
		for _, want := range sample(s.t, []outcome{stored, notStored}, 1) {
			p := s.payment()
			struck := s.proxy.Arm(lost[want])
			ended, result := s.begin(s.within(8*time.Second), p)
			s.await(struck, "the commit")
			s.outlast(ended, result)
			s.proxy.Arm()
			got, _ := s.settle(p, result(), lost[want])
			require.Equal(s.t, want, got, "%v", lost[want])
		}
	})
}

// requireLastingOutagesAreUnknown has the backend refuse connections, or accept them and say nothing.
func requireLastingOutagesAreUnknown(t *testing.T, server backend, front host) {
	eachStage(t, server, front, fewPairs, func(s *stage) {
		answerLost := s.routine.usual.LoseLast(proxy.Server, proxy.Close)
		next := proxy.Message{From: proxy.Client, Index: len(s.routine.usual.Work().Of(proxy.Client))}
		outages := [][]proxy.Fault{
			{s.routine.usual.LoseLast(proxy.Client, proxy.Outage)},
			{s.routine.usual.LoseLast(proxy.Server, proxy.Outage)},
			{answerLost, {At: next, Way: proxy.Silence}},
		}
		for _, faults := range sample(s.t, outages, 1) {
			s.requireUnknown(faults, 0)
			// On a busy machine the deadline may come before the commit.
			for timeout := 2 * shortLockTimeout; !s.requireUnknown(faults, timeout); timeout *= 2 {
				require.Less(s.t, timeout, patience)
			}
		}
	})
}

// requireUnknown makes a payment with a timeout, if that is not zero, and reports whether it got as far as the faults.
func (s *stage) requireUnknown(faults []proxy.Fault, timeout time.Duration) bool {
	p, ctx, least := s.payment(), s.t.Context(), shortLockTimeout
	began := time.Now()
	if timeout > 0 {
		ctx, least = s.within(timeout), timeout
	}
	s.proxy.Arm(faults...)
	_, result := s.begin(ctx, p)
	err := result()
	took := time.Since(began)
	_, struck := s.proxy.Disarm()
	got, _ := s.settle(p, err, faults)
	if struck || timeout == 0 {
		require.Equal(s.t, unknown, got, "%v: %v", faults, err)
		require.GreaterOrEqual(s.t, took, least, "%v: the call gave up early: %v", faults, err)
	}
	return struck
}

// doubts are the rules for a keyed commit whose connection breaks.
var doubts = map[string]func(t *testing.T, server backend, front host){
	"a cut leaves no doubt":                                     requireCutsLeaveNoDoubt,
	"nor does a second cut":                                     requireSecondCutsLeaveNoDoubt,
	"nor does a connection that goes silent":                    requireSilentConnectionsAreGivenUp,
	"a commit that is held up in the network is waited for":     requireLateCommitIsAwaited,
	"an outage that ends before the deadline leaves no doubt":   requireOutagesEndInTheTruth,
	"one that lasts is unknown, and the call can be made again": requireLastingOutagesAreUnknown,
}

func TestKeyedCommitOnABrokenConnection(t *testing.T) {
	t.Parallel()
	eachBackend(t, func(t *testing.T, server backend) {
		for name, rule := range doubts {
			t.Run(name, func(t *testing.T) { rule(t, server, server) })
		}
	})
}
