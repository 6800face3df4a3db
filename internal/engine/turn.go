package engine

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/repokit/repokit/contracts"
)

// Goroutines that share a transaction's context take turns. Some turns run
// application code: a change, an SQL callback, a nested transaction. That code
// may use the same context, and must not wait for the turn that it is part of.
// A change gets no context that could tell it apart, so the goroutine does.

// loan is a turn that is running application code.
type loan struct {
	goroutine string
	to        *scope      // where that goroutine's calls go
	rowsOpen  func() bool // nil unless the code is an SQL callback
}

var errRowsOpen = invalidf("the transaction's connection is busy; close the rows first")

// lend lets the calling goroutine, which has the turn, make calls under l until it calls back.
func (s *scope) lend(l loan) (back func()) {
	l.goroutine = goroutineID()
	before := s.loan.Swap(&l)
	if l.rowsOpen == nil {
		return func() { s.loan.Store(before) }
	}
	s.tx.lentSQL++
	s.tx.noteSQL()
	return func() {
		s.tx.lentSQL--
		s.loan.Store(before)
	}
}

// resolve follows the calling goroutine's loans. It returns the scope to work
// in, and the loan under which the goroutine has that scope's turn already, if any.
func (s *scope) resolve() (*scope, *loan) {
	for {
		l := s.loan.Load()
		switch {
		case l == nil || l.goroutine != goroutineID():
			return s, nil
		case l.to == s:
			return s, l
		}
		s = l.to
	}
}

// takeTurn waits until the caller may work in the transaction. It returns the
// scope to work in, also with an error.
func (s *scope) takeTurn(ctx context.Context) (_ *scope, release func(), err error) {
	s, held := s.resolve()
	switch {
	case held == nil:
		if err := s.waitForTurn(ctx); err != nil {
			return s, nil, err
		}
		release = func() { <-s.turn }
	case held.rowsOpen != nil && held.rowsOpen():
		return s, nil, errRowsOpen
	default:
		release = func() {}
	}
	if err := s.failure(); err != nil {
		release()
		return s, nil, err
	}
	return s, release, nil
}

// waitForTurn gives up if one callback keeps the turn for a whole lock timeout,
// since that callback may be waiting for this very goroutine.
func (s *scope) waitForTurn(ctx context.Context) error {
	select {
	case s.turn <- struct{}{}:
		return nil
	default:
	}
	holder := s.loan.Load()
	check := time.NewTicker(s.policy.lockTimeout)
	defer check.Stop()
	for {
		select {
		case s.turn <- struct{}{}:
			return nil
		case <-ctx.Done():
			if !s.isOpen() {
				return errEnded
			}
			return ctx.Err()
		case <-check.C:
			now := s.loan.Load()
			if now != nil && now == holder {
				s.tx.engine.stats.lockTimeouts.Add(1)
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
