//go:build unix

package faults

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// shortLockTimeout is what a stage's store has, so that tests can outlast it.
const shortLockTimeout = 300 * time.Millisecond

// stage is one till, reached both directly and through a proxy, on which one form of payment is made again and again.
type stage struct {
	t               *testing.T
	routine         *routine
	server          backend
	proxy           *proxy.Proxy
	direct, proxied till
	form            string
}

// staged numbers the payments of all stages, as their receipts stay.
var staged atomic.Int64

// eachStage runs a subtest for that many pairs of a way to open a store and a form. The
// first pairs have as many different ones as can be. The proxy leads to the server through front.
func eachStage(t *testing.T, server backend, front host, pairs func(ways int) int, test func(*stage)) {
	openers := openersOf(server.URL())
	direct, choices := tillOn(t, byURL, server.URL()), random(t)
	ways, names := shuffled(choices, slices.Sorted(maps.Keys(openers))), shuffled(choices, formNames())
	for n := range pairs(len(ways)) {
		i := n % len(ways)
		way, form := ways[i], names[(i*len(names)/len(ways)+n/len(ways))%len(names)]
		t.Run(form+" "+way, func(t *testing.T) {
			s := &stage{t: t, server: server, direct: direct, form: form}
			var url string
			s.proxy, url = proxy.Before(t, strings.Replace(server.URL(), server.Address(), front.Address(), 1))
			s.proxied = tillOn(t, openers[way], url, repokit.WithLockTimeout(shortLockTimeout))
			direct.reset(t, 1)
			s.routine = learnRoutine(t, func() *proxy.Proxy { return s.proxy }, s.pay)
			test(s)
		})
	}
}

func allPairs(ways int) int { return ways * len(forms) }

// eachWay is for rules that are alike for all forms.
func eachWay(ways int) int { return count(1, ways) }

// fewPairs is for rules that have to wait. At full counts it has each way to open a store, and each form.
func fewPairs(ways int) int { return count(1, ways*((len(forms)-1)/ways+1)) }

func (s *stage) newPayment() *payment {
	n := int(staged.Add(1))
	return s.proxied.payment(order{Payment: n, Form: s.form}, fmt.Sprint("call", n))
}

func (s *stage) pay() {
	require.NoError(s.t, s.newPayment().call(s.t.Context()), "the store must work again after a fault")
}

// payment makes a new payment ready, which will have the usual messages.
func (s *stage) payment() *payment {
	s.direct.reset(s.t, 1)
	s.routine.warmUp()
	return s.newPayment()
}

// begin starts the payment's call. Its result is there once the channel is closed.
func (s *stage) begin(ctx context.Context, p *payment) (ended <-chan struct{}, result func() error) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = p.call(ctx)
	}()
	return done, func() error {
		s.await(done, "the call's end")
		return err
	}
}

func (s *stage) await(event <-chan struct{}, what string) {
	s.t.Helper()
	select {
	case <-event:
	case <-time.After(patience):
		require.FailNow(s.t, "waited in vain for "+what)
	}
}

// outlast requires the call to go on for longer than its lock timeout.
func (s *stage) outlast(ended <-chan struct{}, result func() error) {
	s.t.Helper()
	select {
	case <-ended:
		require.FailNow(s.t, "the call ended before it could know its outcome", "%v", result())
	case <-time.After(2 * shortLockTimeout):
	}
}

// within returns a context with a deadline.
func (s *stage) within(timeout time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(s.t.Context(), timeout)
	s.t.Cleanup(cancel)
	return ctx
}

// settle requires the answer to a payment's first call to be true, and the same call, made again,
// to leave it applied once. It returns that answer's outcome, and whether the first call was stored.
func (s *stage) settle(p *payment, err error, circumstances any) (first outcome, applied bool) {
	t := s.t
	t.Helper()
	a, unexpected := p.answer(err)
	require.NoError(t, unexpected, "%v", circumstances)
	books := s.direct.books(t)
	require.NoError(t, books.check(a), "%v", circumstances)
	applied = books.storedBy(a)

	p.runs, p.hooks = 0, 0
	again, unexpected := p.answer(p.call(s.within(patience)))
	require.NoError(t, unexpected, "%v, made again", circumstances)
	if applied {
		require.Equal(t, repeated, again.Outcome, "%v, made again: %s", circumstances, again.Error)
		require.Zero(t, p.runs+p.hooks, "%v: a repeat must run nothing", circumstances)
		require.Equal(t, books, s.direct.books(t), "%v, made again", circumstances)
	} else {
		require.Equal(t, stored, again.Outcome, "%v, made again: %s", circumstances, again.Error)
		require.NoError(t, s.direct.books(t).check(again), "%v, made again", circumstances)
	}
	return a.Outcome, applied
}
