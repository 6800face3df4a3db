package locking

import (
	"cmp"
	"context"
	"errors"

	"github.com/repokit/repokit/adapters"
)

// While a read waits for one row, another matching row may appear earlier in the lock
// order. Waiting for the new row could deadlock. If the request permits it, the
// adapter returns ErrReplay instead, and the read frees its locks and starts over.
// Only a rollback frees locks, so the read must have a place to roll back to. Where a savepoint
// frees no row, that is only the start of the transaction.

// maxSavepoints bounds the savepoints that a transaction makes for its queries.
// A transaction with more than 64 subtransactions slows down every reader on a PostgreSQL server.
const maxSavepoints = 32

// canUnlock reports whether Session.Unlock would lose nothing but the locks that the work is about to take.
func canUnlock(s Session, w Work) bool {
	held := s.Held()
	return held != nil && !held.fixedSnapshot() && (w.Undo == ToSavepoint && !held.KeepsRowLocks || !held.some)
}

// givingWay runs a step that locks, again and again as long as it has to give way and has time left.
func (p *Policy) givingWay(ctx context.Context, s Session, canUnlock bool, step func(mayReplay bool) error) error {
	for {
		mayReplay := canUnlock && p.waited < p.Timeout
		if err := step(mayReplay); !mayReplay || !errors.Is(err, adapters.ErrReplay) {
			return err
		}
		if err := s.Unlock(ctx); err != nil {
			return err
		}
	}
}

// givingWayAnyhow is givingWay for a step that is worth a savepoint if the transaction holds other locks.
func (p *Policy) givingWayAnyhow(ctx context.Context, s Session, w Work, step func(mayReplay bool) error) (err error) {
	switch held := s.Held(); {
	case held.fixedSnapshot():
	case canUnlock(s, w):
		return p.givingWay(ctx, s, true, step)
	case held.savepoints < maxSavepoints && !w.Lent && !held.KeepsRowLocks:
		held.savepoints++
		if err := s.Savepoint(ctx); err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, s.DropSavepoint(ctx)) }()
		return p.givingWay(ctx, s, true, step)
	}
	return step(false)
}
