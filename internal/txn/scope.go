package txn

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/plan"
)

// Scope is one level of an application's transaction: the outermost Transact,
// or a nested one. It is safe for concurrent use.
type Scope struct {
	Tx   *Transaction
	Plan *plan.Tx

	parent *Scope // the enclosing level, or nil
	outer  *Scope // what the context carried before, which may be another store's

	turn     chan struct{} // holds a token while somebody has the turn
	callback atomic.Pointer[callback]

	mu     sync.Mutex
	state  scopeState
	failed error // why it is rollback-only
	hooks  []func()
	// hooksWanted is the condition under which a kept scope passes hooks on, or nil.
	hooksWanted func() bool
}

type scopeState uint8

const (
	scopeOpen scopeState = iota
	scopeKept            // committed, or for a nested one handed to its parent
	scopeUndone
)

type scopeKey struct{}

// newScope returns a level of tx, and a context that carries it.
func newScope(ctx context.Context, tx *Transaction, parent *Scope, p *plan.Tx) (context.Context, *Scope) {
	s := &Scope{Tx: tx, Plan: p, parent: parent, outer: innermost(ctx), turn: make(chan struct{}, 1)}
	return context.WithValue(ctx, scopeKey{}, s), s
}

func innermost(ctx context.Context) *Scope {
	if ctx == nil {
		return nil
	}
	s, _ := ctx.Value(scopeKey{}).(*Scope)
	return s
}

// Of returns the context's scope on a store, or nil.
func Of(ctx context.Context, b *backend.Backend) *Scope {
	s := innermost(ctx)
	for s != nil && s.Tx.backend != b {
		s = s.outer
	}
	return s
}

// Join makes a call, which has the turn, work in the scope's transaction and under its lock timeout.
func (s *Scope) Join(c *backend.Call) { c.Tx, c.Locks.Timeout = s.Tx.backendTx, s.Plan.LockTimeout }

// Absence returns the keys that the transaction has missed. It is nil on nil, and in a read-only transaction.
func (s *Scope) Absence() *locking.Absence {
	if s == nil {
		return nil
	}
	return s.Tx.absence
}

// IsLent reports whether a callback of Store.SQL has the connection, which any goroutine
// may then use without the turn. The caller has the turn. It is false on nil.
func (s *Scope) IsLent() bool { return s != nil && s.Tx.lentSQL > 0 }

// IsOpen reports whether the scope's function is still running. It is false on nil.
func (s *Scope) IsOpen() bool {
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state == scopeOpen
}

// Err returns why no more work may run in the scope, or nil. It is nil on nil.
func (s *Scope) Err() error {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.state != scopeOpen:
		return backend.ErrEnded
	case s.failed != nil:
		return fmt.Errorf("the transaction failed earlier: %w", s.failed)
	default:
		return s.Tx.backendTx.Cause()
	}
}

// Fail makes the scope rollback-only. PostgreSQL cannot go on after a failed
// statement, so no adapter does: code must behave the same on all of them.
func (s *Scope) Fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed == nil && s.state == scopeOpen {
		s.failed = err
	}
}

// FailWrite calls Fail for the error of a write, unless the error means that no statement ran. It returns err.
func (s *Scope) FailWrite(err error) error {
	if !errs.IsAny(err, contracts.ErrInvalid, contracts.ErrNotSupported) {
		s.Fail(err)
	}
	return err
}

// FailRead is FailWrite for a read. A stored value that does not fit its field leaves the scope usable too.
func (s *Scope) FailRead(err error) error {
	if errors.Is(err, contracts.ErrSchema) {
		return err
	}
	return s.FailWrite(err)
}

// close waits for the work that has the turn, and admits no more. It returns why the scope is rollback-only, or nil.
func (s *Scope) close() error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state = scopeUndone
	return s.failed
}
