package programs

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/query"
)

// Callers is how many callers a race has.
const Callers = 10

// hold is how long a caller pauses for another, which may rightly be waiting for its locks.
const hold = 100 * time.Millisecond

// Race runs one program from all callers at once, and checks the outcome.
type Race struct {
	Rule string
	// Run needs empty collections, which the referee fills and checks.
	Run func(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller)
}

// Races has a race for each program.
var Races = []Race{
	{"a room that is booked unless Find shows it taken is booked once", bookings("book", 1)},
	{"a quota that is checked with Count is kept", bookings("join", quota)},
	{"a quota is kept under Serializable and no caller fails", bookings("join serializably", quota)},
	{"the sum of a ledger is withdrawn once", withdrawals},
	{"a Get and else an Add never meets a duplicate", registrations},
	{"a payment flow that read not frozen does not pay after the freeze", paymentsAndAFreeze},
	{"transfers that Get their accounts in opposite orders all succeed", transfers},
}

func bookings(action string, want int) func(context.Context, require.TestingT, *Client, [Callers]Caller) {
	return func(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller) {
		require.Equal(t, want, successes(t, race(ctx, callers[:], action, Overlap(Callers))), "the calls that succeeded")
		stored, err := referee.bookings.Count(ctx, query.All())
		require.NoError(t, err)
		require.Equal(t, want, stored, "the stored bookings")
	}
}

func withdrawals(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller) {
	require.NoError(t, referee.ledger.Add(ctx, &entry{"wages", "ann", 70}))
	require.NoError(t, referee.ledger.Add(ctx, &entry{"gift", "ann", 30}))
	require.Equal(t, 1, successes(t, race(ctx, callers[:], "withdraw", Overlap(Callers))), "the withdrawals")
	requireBalance(ctx, t, referee, 0)
}

func registrations(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller) {
	require.NoError(t, errors.Join(race(ctx, callers[:], "register", Overlap(Callers))...))
	_, err := referee.customers.Get(ctx, "ann")
	require.NoError(t, err)
}

// paymentsAndAFreeze freezes the customer once a payment has found her not frozen.
func paymentsAndAFreeze(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller) {
	require.NoError(t, referee.customers.Add(ctx, &customer{ID: "ann"}))
	var whenFrozen int
	var freezeErr error
	frozen := make(chan struct{})
	freeze := sync.OnceFunc(func() {
		go func() {
			defer close(frozen)
			if freezeErr = referee.customers.Update(ctx, &customer{ID: "ann", Frozen: true}); freezeErr == nil {
				whenFrozen, freezeErr = referee.balance(ctx)
			}
		}()
		await(frozen)
	})
	errs := race(ctx, callers[:], "pay", freeze)
	freeze() // it has not begun if every payment failed
	<-frozen
	require.NoError(t, freezeErr)
	paid := successes(t, errs)
	require.Positive(t, paid)
	require.Equal(t, -paid, whenFrozen, "the balance just after the freeze")
	requireBalance(ctx, t, referee, -paid)
}

func transfers(ctx context.Context, t require.TestingT, referee *Client, callers [Callers]Caller) {
	const rounds, pairs = 3, 4
	require.NoError(t, referee.accounts.Add(ctx, &account{ID: "ann"}))
	require.NoError(t, referee.accounts.Add(ctx, &account{ID: "bob"}))
	pause := Overlap(2)
	for range rounds {
		require.NoError(t, errors.Join(race(ctx, callers[:2*pairs], "transfer", pause)...))
	}
	stored, err := referee.accounts.GetMany(ctx, "ann", "bob")
	require.NoError(t, err)
	const gain, version = (3 - 1) * pairs * rounds, 1 + 2*pairs*rounds
	require.Equal(t, []*account{{"ann", gain, version}, {"bob", -gain, version}}, stored)
}

func requireBalance(ctx context.Context, t require.TestingT, referee *Client, want int) {
	balance, err := referee.balance(ctx)
	require.NoError(t, err)
	require.Equal(t, want, balance, "the balance")
}

// race has each caller make the call at once, and returns their errors.
func race(ctx context.Context, callers []Caller, action string, pause func()) []error {
	errs := make([]error, len(callers))
	var calls sync.WaitGroup
	for i, caller := range callers {
		calls.Go(func() { errs[i] = caller.Do(ctx, Call{action, i}, pause) })
	}
	calls.Wait()
	return errs
}

// successes counts the calls that succeeded, and checks that the program itself refused the others.
func successes(t require.TestingT, errs []error) (n int) {
	for _, err := range errs {
		if err == nil {
			n++
		} else {
			require.ErrorIs(t, err, ErrRefused)
		}
	}
	return n
}

// Overlap returns a pause that makes callers overlap unless a lock keeps them
// apart. It keeps the first ones until n have come, and takes a moment
// for every one, so that later attempts meet too.
func Overlap(n int) (pause func()) {
	var arrivals atomic.Int64
	all := make(chan struct{})
	gather := sync.OnceFunc(func() { await(all) })
	return func() {
		if arrivals.Add(1) == int64(n) {
			close(all)
		}
		gather()
		time.Sleep(hold / 20)
	}
}

func await(event <-chan struct{}) {
	select {
	case <-event:
	case <-time.After(hold):
	}
}
