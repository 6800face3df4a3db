//go:build unix

package faults

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/cluster"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// longestOverrun tells a hang from a busy machine. The summary gives the overrun that was seen.
const longestOverrun = 8 * time.Second

func TestSilentServerHoldsNoCallPastItsDeadline(t *testing.T) {
	t.Parallel()
	const deadline = 100 * time.Millisecond
	server := cluster.Start(t, "fsync=off")
	fromTheStart := proxy.Fault{At: proxy.Message{From: proxy.Client}, Way: proxy.Silence}

	calls, overrun := 0, time.Duration(0)
	gaveUp := func(t *testing.T, took time.Duration, err error) {
		t.Helper()
		require.ErrorIs(t, err, context.DeadlineExceeded)
		calls, overrun = calls+1, max(overrun, took-deadline)
	}

	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			r := newWire(t, server).rehearse(write, full)
			answers := r.answers()
			if !full {
				answers = answers[len(answers)-1:]
			}
			for _, answer := range answers {
				result := r.try(proxy.Fault{At: answer, Way: proxy.Silence}, deadline)
				gaveUp(t, result.took, result.err)
			}
		})
	}

	for name, read := range reads {
		t.Run(name, func(t *testing.T) {
			w := newWire(t, server)
			w.proxy.Arm(fromTheStart)
			took, err := timed(t, deadline, read(w.proxied))
			w.proxy.Disarm()
			gaveUp(t, took, err)
			require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
			require.NoError(t, read(w.proxied)(t.Context()), "the store must work again")
		})
	}

	t.Run("open", func(t *testing.T) {
		w := newWire(t, server)
		w.proxy.Arm(fromTheStart)
		took, err := timed(t, deadline, discard(func(ctx context.Context) (*repokit.Store, error) { return repokit.Open(ctx, w.url) }))
		gaveUp(t, took, err)
	})

	t.Run("close, in a transaction", func(t *testing.T) {
		w := newWire(t, server)
		_, err := timed(t, time.Second, func(context.Context) error {
			return w.proxied.store.Transact(t.Context(), func(ctx context.Context) error {
				if err := w.proxied.accounts.Update(ctx, richerAnn()); err != nil {
					return err
				}
				w.proxy.Arm(fromTheStart)
				return w.proxied.store.Close()
			})
		})
		w.proxy.Disarm()
		require.ErrorIs(t, err, contracts.ErrClosed)
	})
	achieved(t, "%d calls, the slowest %v past its deadline", calls, overrun.Round(time.Millisecond))
}
