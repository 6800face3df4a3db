package json

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// holdLock locks a collection as another process would, until the test ends.
func holdLock(t *testing.T, f folder, collection string) *flock.Flock {
	held := flock.New(f.path("." + collection + ".lock"))
	require.NoError(t, held.Lock())
	t.Cleanup(func() { require.NoError(t, held.Unlock()) })
	return held
}

// awaitQueue returns once someone holds the accounts' queue file, and so waits for their lock.
func awaitQueue(t *testing.T, f folder) {
	queue := flock.New(f.path(".account.queue"))
	require.Eventually(t, func() bool {
		free, err := queue.TryLock()
		return err == nil && queue.Unlock() == nil && !free
	}, time.Minute, time.Millisecond)
}

// settle returns once a store trusts the stamps of the accounts' files.
func settle(t testing.TB, f folder, store *repokit.Store) {
	require.Eventually(t, func() bool {
		s, err := stampOf(f.path("account.json"))
		return err == nil && s.settledAt(time.Now())
	}, time.Minute, time.Millisecond)
	accountsOf(t, store)
}

func TestStoresThatShareAFolderLoseNoWriteAndBringNoRecordBack(t *testing.T) {
	const writers, rounds = 4, 25
	f := newFolder(t)
	setBalance(t, f.open(t), "sum", 0)
	patient := contracts.MutateOptions{Attempts: 1000, LockTimeout: time.Minute}
	var group errgroup.Group
	for writer := range writers {
		store := f.open(t, foldAt(2000), onDisk(unsynced{}))
		accounts := accountsOf(t, store)
		group.Go(func() error {
			for round := range rounds {
				own := &account{ID: fmt.Sprint(writer, "-", round)}
				if err := accounts.Add(t.Context(), own); err != nil {
					return err
				}
				if _, err := accounts.MutateWith(t.Context(), "sum", patient, func(a *account) error { a.Balance++; return nil }); err != nil {
					return err
				}
				if err := accounts.Delete(t.Context(), own); err != nil {
					return err
				}
			}
			return store.Close()
		})
	}
	require.NoError(t, group.Wait())
	require.Equal(t, map[string]int64{"sum": writers * rounds}, balances(t, f.open(t)))
}

func TestAWaitForTheLockEndsWithTheTimeoutOrTheContext(t *testing.T) {
	f := newFolder(t)
	store := f.open(t)
	accounts, tickets := accountsOf(t, store), repo[ticket, int64](t, store)
	held := holdLock(t, f, "ticket")

	_, err := store.Save(t.Context(), contracts.BatchOptions{LockTimeout: 10 * time.Millisecond},
		accounts.Batch().Add(&account{ID: "ann"}), tickets.Batch().Add(&ticket{ID: 1}))
	require.ErrorIs(t, err, contracts.ErrLockTimeout)
	require.Empty(t, balances(t, store), "a lock timeout stores nothing, in any collection")

	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, tickets.Add(ctx, &ticket{}), context.DeadlineExceeded)

	require.NoError(t, held.Unlock())
	require.NoError(t, tickets.Add(t.Context(), &ticket{}))
}

func TestAWaitBehindAnotherGoroutineEndsTooAndCloseEndsThemAll(t *testing.T) {
	f := newFolder(t)
	store, err := repokit.Open(t.Context(), "json://"+string(f), repokit.WithLockTimeout(10*time.Millisecond))
	require.NoError(t, err)
	accounts := accountsOf(t, store)
	holdLock(t, f, "account")
	add := func(timeout time.Duration) error {
		_, err := accounts.Batch().Add(&account{ID: "ann"}).Save(t.Context(), contracts.BatchOptions{LockTimeout: timeout})
		return err
	}
	var first errgroup.Group
	first.Go(func() error { return add(time.Hour) })
	awaitQueue(t, f)
	require.ErrorIs(t, add(10*time.Millisecond), contracts.ErrLockTimeout)
	require.NoError(t, store.Close())
	require.ErrorIs(t, first.Wait(), contracts.ErrClosed)
}

func TestAStoreThatWaitsGoesBeforeOneThatComesLater(t *testing.T) {
	f := newFolder(t)
	early, late := accountsOf(t, f.open(t)), accountsOf(t, f.open(t))
	for round := range 5 {
		held, key := holdLock(t, f, "account"), fmt.Sprint(round)
		var waiter errgroup.Group
		waiter.Go(func() error { return early.Add(t.Context(), &account{ID: key}) })
		awaitQueue(t, f)
		require.NoError(t, held.Unlock())
		require.ErrorIs(t, late.Add(t.Context(), &account{ID: key}), contracts.ErrDuplicate)
		require.NoError(t, waiter.Wait())
	}
}

func TestNoReaderSeesAWriteThatMayYetFail(t *testing.T) {
	f := seeded(t)
	d := newFaultyDisk(t, f)
	store, other := f.open(t, onDisk(d)), f.open(t)
	setBalance(t, store, "ann", 1)
	settle(t, f, store)
	here, there := accountsOf(t, store), accountsOf(t, other)

	var reader errgroup.Group
	failed := false
	d.before = func(call, _ string) error {
		if call != "sync" || failed {
			return nil
		}
		failed = true
		_, err := here.Get(t.Context(), "cy")
		require.ErrorIs(t, err, contracts.ErrNotFound, "the store's own readers do not even wait")
		reader.Go(func() error {
			_, err := there.Get(t.Context(), "cy")
			return err
		})
		awaitQueue(t, f)
		return fmt.Errorf("failing the %s", call)
	}
	require.ErrorIs(t, here.Add(t.Context(), &account{ID: "cy"}), contracts.ErrUnavailable)
	require.ErrorIs(t, reader.Wait(), contracts.ErrNotFound)
}

// Files are read only under the lock, so a read that gets by without it has read none.
func TestAGetReadsNoFileWhenNothingHasChanged(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	accounts := accountsOf(t, store)
	setBalance(t, store, "ann", 10)
	settle(t, f, store)
	holdLock(t, f, "account")
	ann, err := accounts.Get(t.Context(), "ann")
	require.NoError(t, err)
	require.EqualValues(t, 10, ann.Balance)
}
