package txn

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
)

// Goroutines that share a transaction's context take turns. Some turns call back into
// the application: a change function, the function of Store.SQL, a nested Transact.
// That code may use the same context, and must not wait for the turn that it is part
// of. A change function gets no context of its own, so such code is recognised by its goroutine's ID.

// callback is application code that runs as part of a turn.
type callback struct {
	goroutine string
	scope     *Scope      // where that goroutine's calls go
	rowsOpen  func() bool // nil unless the code has been lent the connection
}

var errRowsOpen = errs.Invalidf("the transaction's connection is busy; close the rows first")

// enterCallback lets the calling goroutine, which has the turn, make calls of its own until leave.
func (s *Scope) enterCallback(c callback) (leave func()) {
	c.goroutine = goroutineID()
	before := s.callback.Swap(&c)
	return func() { s.callback.Store(before) }
}

// resolve follows the calling goroutine's callbacks. It returns the scope to work
// in, and the callback in which the goroutine has that scope's turn already, if any.
func (s *Scope) resolve() (*Scope, *callback) {
	for {
		c := s.callback.Load()
		switch {
		case c == nil || c.goroutine != goroutineID():
			return s, nil
		case c.scope == s:
			return s, c
		}
		s = c.scope
	}
}

// TakeTurn waits until the caller may work in the transaction. It returns the
// scope to work in, also with an error. Without an error, end must follow.
func (s *Scope) TakeTurn(ctx context.Context) (_ *Scope, end func(), err error) {
	s, within := s.resolve()
	switch {
	case within == nil:
		if err := s.waitForTurn(ctx); err != nil {
			return s, nil, err
		}
		end = func() { <-s.turn }
	case within.rowsOpen != nil && within.rowsOpen():
		return s, nil, errRowsOpen
	default:
		end = func() {}
	}
	if err := s.Err(); err != nil {
		end()
		return s, nil, err
	}
	return s, end, nil
}

// waitForTurn gives up if one callback keeps the turn for a whole lock timeout,
// since that callback may be waiting for this very goroutine.
func (s *Scope) waitForTurn(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	default:
	}
	holder := s.callback.Load()
	check := time.NewTicker(s.Plan.LockTimeout)
	defer check.Stop()
	for {
		select {
		case s.turn <- struct{}{}:
			return nil
		case <-ctx.Done():
			if !s.IsOpen() {
				return backend.ErrEnded
			}
			return ctx.Err()
		case <-check.C:
			now := s.callback.Load()
			if now != nil && now == holder {
				s.Tx.backend.CountLockTimeout()
				return fmt.Errorf("%w: another goroutine keeps the transaction busy in a callback", contracts.ErrLockTimeout)
			}
			holder = now
		}
	}
}

// goroutineID returns the number with which a stack trace starts: "goroutine 18 [running]:".
func goroutineID() string {
	var buf [40]byte
	header := buf[len("goroutine "):runtime.Stack(buf[:], false)]
	id, _, _ := bytes.Cut(header, []byte(" "))
	return string(id)
}
