package conformance

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/stretchr/testify/require"
)

var cycleRules = []rule{
	{text: "transactions that Get rows in a cycle all succeed", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkCycle(t, gets("a"), gets("b"))
		checkCycle(t, gets("a"), gets("b"), gets("c"))
	}},
	{text: "transactions that use GetMany and Mutate in a cycle all succeed", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkCycle(t, mutates("a"), mutates("b"))
		checkCycle(t, func(ctx context.Context, d desk) error { return errorOf(d.GetMany(ctx, "c", "a")) }, mutates("b"))
	}},
	{text: "transactions that ask questions in a cycle all succeed", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkCycle(t, counts(room(1)), finds(room(2)))
		checkCycle(t, misses("x"), gets("a"))
		checkCycle(t, counts(room(1)), gets("a"), misses("x"))
	}},
	{text: "a cycle that closes in a nested transaction is resolved too", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkCycle(t, nested(gets("a")), nested(gets("b")))
	}},
	{text: "a caller that only waits for a row or a question runs its function once", with: features{questionLocks, rowLocks}, check: func(t *trial) {
		checkMereWaits(t, gets("a"), gets("b"))
		checkMereWaits(t, counts(room(1)), counts(room(2)))
		checkMereWaits(t, mutates("a"), misses("x"))
	}},
}

func mutates(key string) step {
	return func(ctx context.Context, d desk) error {
		return errorOf(d.Mutate(ctx, key, func(b *booking) error {
			b.Night++
			return nil
		}))
	}
}

// checkCycle runs a transaction for each lock, with default options. Once all
// hold their own, each takes the next one's, and then adds a booking.
func checkCycle(t *trial, take ...step) {
	t.Helper()
	first, second := rivals(t, booking{ID: "a"}, booking{ID: "b"}, booking{ID: "c"})
	defer first.clear()
	var holding sync.WaitGroup
	holding.Add(len(take))
	runs := make([]int, len(take))
	require.NoError(t, errors.Join(together(len(take), func(i int) error {
		arrive := sync.OnceFunc(holding.Done)
		defer arrive()
		return []party{first, second}[i%2].run(
			calls(func() { runs[i]++ }), take[i], calls(arrive), calls(holding.Wait),
			take[(i+1)%len(take)], adds(booking{ID: strconv.Itoa(i), Room: 9}))
	})...))
	require.Equal(t, len(take), first.count(room(9)))
	require.LessOrEqual(t, slices.Max(runs), 2, "a caller gives way at most once, since it then knows its locks")
}

// checkMereWaits has a transaction that holds one lock wait for the other, whose holder waits for nothing.
// It tries both orders, so one of them is against the store's own.
func checkMereWaits(t *trial, a, b step) {
	t.Helper()
	first, second := rivals(t, booking{ID: "a"}, booking{ID: "b"})
	defer first.clear()
	for _, take := range [][2]step{{a, b}, {b, a}} {
		runs := 0
		require.NoError(t, first.outwaitedBy(second, take[0], inOrder(calls(func() { runs++ }), take[1]), take[0]))
		require.Equal(t, 1, runs)
	}
}

// outwaitedBy takes the step held, and commits once a transaction of the rival has taken the step before and has had
// time to wait in the step after. It returns the errors of both.
func (p party) outwaitedBy(rival party, held, before, after step) error {
	var rivalErr error
	var running sync.WaitGroup
	err := p.run(held, calls(sync.OnceFunc(func() {
		reached := make(chan struct{})
		reach := sync.OnceFunc(func() { close(reached) })
		running.Go(func() {
			defer reach()
			rivalErr = rival.run(before, calls(reach), after)
		})
		if p.t.report.Require(rowLocks) == nil { // otherwise the rival may be waiting to begin
			<-reached
		}
		time.Sleep(briefly) // a rule holds either way, but is harder to keep for a caller that is waiting
	})))
	running.Wait()
	return errors.Join(err, rivalErr)
}
