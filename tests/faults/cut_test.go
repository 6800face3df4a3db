//go:build unix

package faults

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/tests/internal/proxy"
)

// wire is one bank, reached both directly and through a proxy.
type wire struct {
	t               *testing.T
	proxy           *proxy.Proxy
	url             string // through the proxy
	direct, proxied bank
}

func newWire(t *testing.T, server backend, through pool) *wire {
	w, url := &wire{t: t}, emptyOn(t, server)
	w.proxy, w.url = proxy.Before(t, url)
	w.direct, w.proxied = openBank(t, url), through(t, w.url)
	w.direct.reset(t)
	return w
}

// rehearsal is one kind of write, as it goes without a fault.
type rehearsal struct {
	*wire
	write         func(bank) call
	cold          bool // it has to connect and prepare first
	trace         proxy.Trace
	before, after contents
}

func (w *wire) rehearse(write func(bank) call, cold bool) *rehearsal {
	r := &rehearsal{wire: w, write: write, cold: cold}
	r.setUp()
	r.before = w.direct.contents(w.t)
	require.NoError(w.t, write(w.proxied)(w.t.Context()))
	r.trace, _ = w.proxy.Disarm()
	r.after = w.direct.contents(w.t)
	require.NotEqual(w.t, r.before, r.after)
	return r
}

// setUp brings the bank and the connection to the same state for each trial.
func (r *rehearsal) setUp(faults ...proxy.Fault) {
	r.direct.reset(r.t)
	require.NoError(r.t, r.write(r.proxied)(r.t.Context()), "the store must work again after a fault")
	r.direct.reset(r.t)
	if r.cold {
		r.proxy.Sever()
	}
	r.proxy.Arm(faults...)
}

// trial is what came of one write under one fault.
type trial struct {
	err             error
	outcome         outcome
	struck, applied bool
	took            time.Duration
}

// try makes the write under the fault, and requires the store to hold what the caller was told.
func (r *rehearsal) try(fault proxy.Fault, timeout time.Duration) (result trial) {
	t := r.t
	r.setUp(fault)
	write := r.write(r.proxied)
	result.took, result.err = timed(t, timeout, write)
	_, result.struck = r.proxy.Disarm()

	var unexpected error
	result.outcome, unexpected = outcomeOf(result.err)
	require.NoError(t, unexpected, "%v", fault)
	require.NotErrorIs(t, result.err, contracts.ErrConflict, "%v: the write met itself", fault)

	found := r.direct.contents(t)
	result.applied = assert.ObjectsAreEqual(r.after, found)
	switch result.outcome {
	case stored:
		require.Equal(t, r.after, found, "%v: nil must mean stored once", fault)
	case unknown:
		require.Contains(t, []contents{r.before, r.after}, found, "%v: partial, or applied twice", fault)
	case notStored:
		require.Equal(t, r.before, found, "%v: this must mean not stored: %v", fault, result.err)
		require.NoError(t, write(t.Context()), "%v: the same structs must be fit to save again", fault)
		require.Equal(t, r.after, r.direct.contents(t), "%v: saved again", fault)
	}
	return result
}

// timed makes a call with a deadline, and fails if it hangs.
func timed(t *testing.T, timeout time.Duration, c call) (time.Duration, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	began, done := time.Now(), make(chan error, 1)
	go func() { done <- c(ctx) }()
	select {
	case err := <-done:
		return time.Since(began), err
	case <-time.After(timeout + longestOverrun):
		require.FailNow(t, "the call hangs long past its deadline")
		return 0, nil
	}
}

// cuts returns every way to cut at every message. At short counts it returns a
// few of them, and always the loss of the last answer.
func (r *rehearsal) cuts() []proxy.Fault {
	return append(sample(r.t, r.trace.Cuts(proxy.Close, proxy.Reset), 3), r.trace.LoseLast(proxy.Server, proxy.Close))
}

// sweep tries each cut, and requires that the outcome is unknown only once the commit may have left.
func (r *rehearsal) sweep(outcomes map[outcome]int) {
	commitTrip := math.MaxInt
	var doubts []proxy.Fault
	for _, fault := range r.cuts() {
		result := r.try(fault, patience)
		require.True(r.t, result.struck, "%v: the write did not get that far", fault)
		outcomes[result.outcome]++
		if result.outcome == unknown {
			doubts = append(doubts, fault)
			if result.applied {
				commitTrip = min(commitTrip, fault.Trip())
			}
		}
	}
	require.Less(r.t, commitTrip, math.MaxInt, "no cut lost the answer to a commit")
	for _, fault := range doubts {
		require.GreaterOrEqual(r.t, fault.Trip(), commitTrip, "%v: unknown, though the commit had not left", fault)
	}
}

func TestCutConnectionNeverMisreportsAWrite(t *testing.T) {
	t.Parallel()
	eachBackend(t, requireCutsMisreportNothing)
}

func requireCutsMisreportNothing(t *testing.T, server backend) {
	outcomes := map[outcome]int{}
	for name, write := range writes {
		for whose, through := range pools {
			t.Run(name+" on "+whose, func(t *testing.T) {
				w := newWire(t, server, through)
				for _, cold := range sample(t, []bool{false, true}, 1) {
					w.rehearse(write, cold).sweep(outcomes)
				}
			})
		}
	}

	t.Run("an unknown outcome keeps a generated key to look the entity up by", func(t *testing.T) {
		var account *Account
		r := newWire(t, server, ownPool).rehearse(func(b bank) call {
			account = &Account{}
			return with(b.accounts.Add, account)
		}, false)
		require.Equal(t, unknown, r.try(r.trace.LoseLast(proxy.Server, proxy.Reset), patience).outcome)
		assert.Zero(t, account.Version)
		_, err := r.direct.accounts.Get(t.Context(), account.ID)
		assert.NoError(t, err)
	})
	achieved(t, "%d cuts in %d kinds of write: %s",
		outcomes[stored]+outcomes[notStored]+outcomes[unknown], len(writes), describe(outcomes))
}
