//go:build unix

package faults

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// longestOverrun tells a hang from a busy machine. The summary gives the overrun that was seen.
const longestOverrun = 15 * time.Second

// silence runs calls into a server that has stopped answering.
type silence struct {
	mu      sync.Mutex
	calls   int
	overrun time.Duration
}

const shortDeadline = 100 * time.Millisecond

var fromTheStart = proxy.Fault{At: proxy.Message{From: proxy.Client}, Way: proxy.Silence}

func (s *silence) gaveUp(t *testing.T, took time.Duration, err error) {
	t.Helper()
	require.ErrorIs(t, err, context.DeadlineExceeded)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls, s.overrun = s.calls+1, max(s.overrun, took-shortDeadline)
}

// write withholds each of the server's answers in turn; at short counts, only one.
func (s *silence) write(w *wire, write func(bank) call) {
	for _, cold := range sample(w.t, []bool{false, true}, 1) {
		r := w.rehearse(write, cold)
		for _, answer := range sample(w.t, r.trace.Work().Openers(proxy.Server), 1) {
			result := r.try(proxy.Fault{At: answer, Way: proxy.Silence}, shortDeadline)
			s.gaveUp(w.t, result.took, result.err)
		}
	}
}

func (s *silence) read(w *wire, read func(bank) call, mayWrite bool) {
	w.proxy.Arm(fromTheStart)
	took, err := timed(w.t, shortDeadline, read(w.proxied))
	w.proxy.Disarm()
	s.gaveUp(w.t, took, err)
	if !mayWrite {
		require.NotErrorIs(w.t, err, contracts.ErrOutcomeUnknown)
	}
	require.NoError(w.t, read(w.proxied)(w.t.Context()), "the store must work again")
}

func (s *silence) open(w *wire) {
	w.proxy.Arm(fromTheStart)
	took, err := timed(w.t, shortDeadline, discard(func(ctx context.Context) (*repokit.Store, error) { return repokit.Open(ctx, w.url) }))
	w.proxy.Disarm()
	s.gaveUp(w.t, took, err)
}

// closeInTransaction has no deadline to go by, and must return all the same.
func closeInTransaction(w *wire) {
	_, err := timed(w.t, time.Second, func(context.Context) error {
		return w.proxied.store.Transact(w.t.Context(), func(ctx context.Context) error {
			if err := w.proxied.accounts.Update(ctx, richerAnn()); err != nil {
				return err
			}
			w.proxy.Arm(fromTheStart)
			return w.proxied.store.Close()
		})
	})
	w.proxy.Disarm()
	require.ErrorIs(w.t, err, contracts.ErrClosed)
}

func TestSilentServerHoldsNoCallPastItsDeadline(t *testing.T) {
	t.Parallel()
	eachBackend(t, requireSilenceHoldsNoCall)
}

func requireSilenceHoldsNoCall(t *testing.T, server backend) {
	s := &silence{}
	cases := map[string]func(*wire){"open": s.open, "close in a transaction": closeInTransaction}
	for name, write := range writes {
		cases[name] = func(w *wire) { s.write(w, write) }
	}
	for name, read := range reads {
		cases[name] = func(w *wire) { s.read(w, read, name == "sql") }
	}

	// The cases mostly wait, so more run at once than t.Parallel would allow.
	var running errgroup.Group
	running.SetLimit(10)
	for name, test := range cases {
		for whose, through := range pools {
			running.Go(func() error {
				t.Run(name+" on "+whose, func(t *testing.T) { test(newWire(t, server, through)) })
				return nil
			})
		}
	}
	require.NoError(t, running.Wait())
	achieved(t, "%d calls, the slowest %v past its deadline", s.calls, s.overrun.Round(time.Millisecond))
}
