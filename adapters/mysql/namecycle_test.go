package mysql_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

var singleTx = contracts.TxOptions{Attempts: 1}

// awaitRowWaiters waits until so many sessions are in a locking read.
func (h hotel) awaitRowWaiters(n int) { h.awaitSessions(n, "FOR UPDATE") }

// The lock timeout is a minute, and a cycle that was left to it would be ErrLockTimeout.
func TestInACycleOfRowsAndNamesTheOneWhoWaitsForANameGivesWay(t *testing.T) {
	root := newHotel(t)
	narrow := root.narrow()
	for users, pair := range map[string][2]hotel{"root": {root, root}, "a narrow user": {narrow, narrow}, "a holder that cannot be seen": {root, narrow}} {
		for _, closer := range []string{"row", "name"} {
			holder, waiter := pair[0], pair[1]
			inOrder, outOfOrder := holder.pause(singleTx, holder.asks(7), holder.gets(1)), waiter.pause(singleTx, waiter.gets(1), waiter.asks(7))
			if closer == "row" {
				outOfOrder.resume()
				root.awaitNameWaiters(1)
			}
			inOrder.resume()
			if closer == "name" {
				root.awaitRowWaiters(1)
			}
			require.ErrorIs(t, outOfOrder.finish(), contracts.ErrDeadlock, "%s, closed by the %s", users, closer)
			require.NoError(t, inOrder.finish(), "%s, closed by the %s", users, closer)
		}
	}
}

func TestACycleIsFollowedThroughOthersWhoWaitForNames(t *testing.T) {
	h := newHotel(t).narrow()
	last := h.pause(singleTx, h.locks("c"), h.gets(1))
	middle := h.pause(singleTx, h.locks("b"), h.locks("c"))
	first := h.pause(singleTx, h.gets(1), h.locks("b"))
	middle.resume()
	last.resume()
	require.ErrorIs(t, first.finish(), contracts.ErrDeadlock)
	require.NoError(t, errors.Join(middle.finish(), last.finish()))
}

func TestACycleIsFoundWhateverCharactersAStatementHas(t *testing.T) {
	h := newHotel(t).narrow()
	holder := h.pause(singleTx, h.locks("a"), func(ctx context.Context) error {
		_, err := repokit.Select[string](ctx, h.store, "SELECT '😀' FROM stay WHERE id = 1 FOR UPDATE")
		return err
	})
	waiter := h.pause(singleTx, h.gets(1), h.locks("a"))
	holder.resume()
	require.ErrorIs(t, waiter.finish(), contracts.ErrDeadlock)
	require.NoError(t, holder.finish())
}

func TestWhoeverHoldsNoRowWaitsForAHolderThatWaitsForOne(t *testing.T) {
	h := newHotel(t).narrow()
	third := h.pause(singleTx, h.gets(1))
	holder := h.pause(singleTx, h.locks("a"), h.gets(1))
	holder.resume()
	h.awaitRowWaiters(1)
	opts := singleTx
	opts.LockTimeout = 100 * time.Millisecond
	require.ErrorIs(t, h.run(opts, h.locks("b"), h.locks("a")), contracts.ErrLockTimeout)
	require.NoError(t, errors.Join(third.finish(), holder.finish()))
}

func TestAWaitForAnIdleHolderEndsInErrLockTimeoutWhileOthersWaitForRows(t *testing.T) {
	h := newHotel(t).narrow()
	holder := h.pause(singleTx, h.locks("a"))
	opts := singleTx
	opts.LockTimeout = 100 * time.Millisecond
	waiter := h.pause(opts, h.gets(1), h.locks("a"))
	behind := h.pause(singleTx, h.gets(2), h.gets(1))
	behind.resume()
	h.awaitRowWaiters(1)
	require.ErrorIs(t, waiter.finish(), contracts.ErrLockTimeout)
	require.NoError(t, errors.Join(behind.finish(), holder.finish()))
}

// The server refuses whoever closes a cycle, which is mostly the caller that has already given way.
func TestCallersThatLockNamesInOppositeOrdersGiveWayAtMostOnce(t *testing.T) {
	h := newHotel(t).narrow()
	errs := make([]error, 6)
	var workers sync.WaitGroup
	for worker := range errs {
		workers.Go(func() {
			names := []string{"a", "b", "a"}[worker%2:]
			for turn := 0; turn < 25 && errs[worker] == nil; turn++ {
				errs[worker] = h.run(contracts.TxOptions{Attempts: 2}, h.locks(names[0]), h.locks(names[1]))
			}
		})
	}
	workers.Wait()
	require.NoError(t, errors.Join(errs...))
}

func TestCallersThatTakeARowAndAQuestionInOppositeOrdersAllSucceed(t *testing.T) {
	h := newHotel(t).narrow()
	errs := make([]error, 6)
	var workers sync.WaitGroup
	for worker := range errs {
		workers.Go(func() {
			steps := []hotelStep{h.gets(1), h.asks(7), h.gets(1)}[worker%2:]
			for turn := 0; turn < 5 && errs[worker] == nil; turn++ {
				errs[worker] = h.run(contracts.TxOptions{Attempts: 2}, steps[0], steps[1])
			}
		})
	}
	workers.Wait()
	require.NoError(t, errors.Join(errs...))
}

// A batch that waits for another's reservation holds its earlier rows, and must not keep up a cycle.
func TestABatchDoesWithoutAReservationThatIsPartOfACycle(t *testing.T) {
	h := newHotel(t)
	type bill struct{ ID int64 }
	bills, err := repokit.For[bill, int64](t.Context(), h.store)
	require.NoError(t, err)
	require.NoError(t, bills.Add(t.Context(), &bill{ID: 1}))
	atomically := contracts.BatchOptions{RequireAtomic: true}
	reserver := h.pause(contracts.TxOptions{}, func(ctx context.Context) error {
		_, err := h.stays.Batch().Upsert(&stay{ID: 1}, &stay{ID: 4}).Save(ctx, atomically)
		return err
	}, func(ctx context.Context) error {
		_, err := bills.Get(ctx, 1)
		return err
	})
	saved := make(chan error)
	go func() {
		_, err := h.store.Save(t.Context(), atomically, bills.Batch().Update(&bill{ID: 1}), h.stays.Batch().Upsert(&stay{ID: 4}))
		saved <- err
	}()
	h.awaitNameWaiters(1)
	require.NoError(t, errors.Join(reserver.finish(), <-saved))
}
