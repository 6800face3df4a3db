package backend

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
)

// users knows what is using the adapter, so that Close can end it first.
type users struct {
	closed atomic.Bool

	mu     sync.Mutex
	inside sync.WaitGroup
	open   map[*Tx]struct{}
}

// enter admits a transaction, or with nil a single call, until leave.
func (u *users) enter(tx *Tx) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed.Load() {
		return contracts.ErrClosed
	}
	u.inside.Add(1)
	if tx != nil {
		if u.open == nil {
			u.open = map[*Tx]struct{}{}
		}
		u.open[tx] = struct{}{}
	}
	return nil
}

func (u *users) leave(tx *Tx) {
	if tx != nil {
		u.mu.Lock()
		delete(u.open, tx)
		u.mu.Unlock()
	}
	u.inside.Done()
}

// dismiss admits nothing more, aborts the open transactions, and waits up to a limit for
// calls that are inside the adapter. It does not wait for application code, which may be
// the very caller of Close.
func (u *users) dismiss(limit time.Duration) {
	u.mu.Lock()
	u.closed.Store(true)
	// All are ended before any is rolled back, or a waiter could take a freed lock and commit.
	for tx := range u.open {
		tx.End(contracts.ErrClosed)
	}
	for tx := range u.open {
		go tx.freeIfIdle()
	}
	u.mu.Unlock()

	empty := make(chan struct{})
	go func() {
		u.inside.Wait()
		close(empty)
	}()
	select {
	case <-empty:
	case <-time.After(limit):
	}
}
