package json

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/repokit/repokit/adapters/internal/ownership"
	"github.com/repokit/repokit/contracts"
)

// wait is what may end a call's wait for its locks.
type wait struct {
	deadline time.Time
	closed   <-chan struct{}
}

func newWait(timeout time.Duration, closed <-chan struct{}) wait {
	return wait{deadline: time.Now().Add(timeout), closed: closed}
}

// lock gives a collection to one goroutine of this store, and its files to one
// writer or many readers among all stores.
//
// Goroutines wait their turn first in, first out. A file lock can only be polled
// if the wait is to end on time, and a busy process would take it again before
// any poller saw it free. So a process must hold the queue file while it waits
// for the lock file, and the one that has just had its turn finds the queue taken.
type lock struct {
	turn        chan struct{}
	queue, file *flock.Flock
	// guarded is the collection's file, whose rights the lock files get.
	guarded string
}

func newLock(p paths) lock {
	// Without O_CREATE, so that reading leaves nothing behind.
	readOnly := flock.SetFlag(os.O_RDONLY | openFlags)
	return lock{turn: make(chan struct{}, 1), queue: flock.New(p.queue, readOnly), file: flock.New(p.lock, readOnly), guarded: p.file}
}

// enter waits for this goroutine's turn, which lasts until leave.
func (l *lock) enter(ctx context.Context, w wait) error {
	select {
	case l.turn <- struct{}{}:
	default:
		timer := time.NewTimer(time.Until(w.deadline))
		defer timer.Stop()
		select {
		case l.turn <- struct{}{}:
		case <-timer.C:
			return l.timedOut()
		case <-ctx.Done():
			return ctx.Err()
		case <-w.closed:
			return contracts.ErrClosed
		}
	}
	if err := ended(ctx, w.closed); err != nil {
		<-l.turn
		return err
	}
	return nil
}

// leave ends the turn, and frees the files if they were locked in it.
func (l *lock) leave() {
	l.unlock()
	<-l.turn
}

func (l *lock) unlock() { _ = l.file.Unlock() } // fails only for a descriptor that is not open

// share keeps writers out. It reports false if there are no lock files that this
// user can open, as before the first write or in another user's directory.
func (l *lock) share(ctx context.Context, w wait) (bool, error) {
	err := l.take(ctx, w, l.file.TryRLock)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return false, nil
	}
	return err == nil, err
}

// exclude keeps all others out. It creates the lock files if mayCreate agrees.
func (l *lock) exclude(ctx context.Context, w wait, mayCreate func() error) error {
	err := l.take(ctx, w, l.file.TryLock)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := mayCreate(); err != nil {
		return err
	}
	for _, path := range []string{l.queue.Path(), l.file.Path()} {
		if err := ownership.Create(path, l.guarded); err != nil {
			return unavailable(err)
		}
	}
	return l.take(ctx, w, l.file.TryLock)
}

func (l *lock) take(ctx context.Context, w wait, try func() (bool, error)) error {
	if err := l.poll(ctx, w, l.queue.TryLock); err != nil {
		return err
	}
	defer func() { _ = l.queue.Unlock() }()
	return l.poll(ctx, w, try)
}

// poll never backs off, as that would favour newcomers over those who have waited long.
func (l *lock) poll(ctx context.Context, w wait, try func() (bool, error)) error {
	const pause = 500 * time.Microsecond
	for {
		switch taken, err := try(); {
		case err != nil:
			return unavailable(err)
		case taken:
			return nil
		case time.Now().After(w.deadline):
			return l.timedOut()
		}
		time.Sleep(pause/4 + rand.N(pause))
		if err := ended(ctx, w.closed); err != nil {
			return err
		}
	}
}

func (l *lock) timedOut() error {
	return fmt.Errorf("%w: %s stayed locked", contracts.ErrLockTimeout, l.file.Path())
}
