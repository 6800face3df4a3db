package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
)

// gate knows what is using the adapter, so that Close can end it first.
type gate struct {
	closed atomic.Bool

	mu     sync.Mutex
	inside sync.WaitGroup
	open   map[*transaction]struct{}
}

// enter admits a transaction, or with nil a single call, until leave.
func (g *gate) enter(tx *transaction) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed.Load() {
		return contracts.ErrClosed
	}
	g.inside.Add(1)
	if tx != nil {
		if g.open == nil {
			g.open = map[*transaction]struct{}{}
		}
		g.open[tx] = struct{}{}
	}
	return nil
}

func (g *gate) leave(tx *transaction) {
	if tx != nil {
		g.mu.Lock()
		delete(g.open, tx)
		g.mu.Unlock()
	}
	g.inside.Done()
}

// shut admits nothing more, aborts the open transactions, and waits for calls
// that are inside the adapter. It does not wait for application code, which may
// be the very caller of Close.
func (g *gate) shut(patience time.Duration) {
	g.mu.Lock()
	g.closed.Store(true)
	// All are ended before any is rolled back, or a waiter could take a freed lock and commit.
	for tx := range g.open {
		tx.end(contracts.ErrClosed)
	}
	for tx := range g.open {
		go tx.freeIfIdle()
	}
	g.mu.Unlock()

	empty := make(chan struct{})
	go func() {
		g.inside.Wait()
		close(empty)
	}()
	select {
	case <-empty:
	case <-time.After(patience):
	}
}
