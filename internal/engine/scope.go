package engine

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
)

// scope is one level of an application's transaction: the outermost Transact,
// or a nested one. A context carries it.
type scope struct {
	tx     *transaction
	parent *scope // the enclosing level, or nil
	outer  *scope // what the context carried before, which may be another store's
	policy *policy

	turn chan struct{} // holds a token while somebody has the turn
	loan atomic.Pointer[loan]

	mu     sync.Mutex
	state  scopeState
	doomed error
	hooks  []func()
	// hooksWanted is the condition under which a kept scope passes hooks on, or nil.
	hooksWanted func() bool

	sentCommit bool
}

type scopeState uint8

const (
	scopeOpen scopeState = iota
	scopeKept            // committed, or for a nested one handed to its parent
	scopeUndone
)

type scopeKey struct{}

// newScope returns a level of tx, and a context that carries it.
func newScope(ctx context.Context, tx *transaction, parent *scope, p *policy) (context.Context, *scope) {
	s := &scope{tx: tx, parent: parent, outer: innermost(ctx), policy: p, turn: make(chan struct{}, 1)}
	return context.WithValue(ctx, scopeKey{}, s), s
}

func innermost(ctx context.Context) *scope {
	if ctx == nil {
		return nil
	}
	s, _ := ctx.Value(scopeKey{}).(*scope)
	return s
}

// scopeOf returns the context's transaction on this store, or nil.
func (e *Engine) scopeOf(ctx context.Context) *scope {
	s := innermost(ctx)
	for s != nil && s.tx.engine != e {
		s = s.outer
	}
	return s
}

func (s *scope) isOpen() bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state == scopeOpen
}

// failure returns why no more work may run in the scope, or nil.
func (s *scope) failure() error {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.state != scopeOpen:
		return errEnded
	case s.doomed != nil:
		return fmt.Errorf("the transaction failed earlier: %w", s.doomed)
	default:
		return s.tx.cause()
	}
}

// close waits for the work that has the turn, and admits no more. It returns what doomed the scope.
func (s *scope) close() error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state = scopeUndone
	return s.doomed
}

// keep marks a closed scope's work as kept, and passes its hooks on. wanted is nil, or a further condition for them.
func (s *scope) keep(wanted func() bool) {
	s.mu.Lock()
	hooks := s.hooks
	s.state, s.hooks, s.hooksWanted = scopeKept, nil, wanted
	s.mu.Unlock()
	for _, hook := range hooks {
		s.parent.afterCommit(onlyIf(wanted, hook))
	}
}
