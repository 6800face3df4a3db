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
// Only a rollback frees locks, so the read must have a place to roll back to.

// maxSavepoints bounds the savepoints that a transaction makes for its queries.
// A transaction with more than 64 subtransactions slows down every reader on a PostgreSQL server.
const maxSavepoints = 32

// canUnlock reports whether Session.Unlock would lose nothing but the locks that the work is about to take.
func canUnlock(s Session, w Work) bool {
	held := s.Held()
	return held != nil && !held.FixedSnapshot && (w.Undo == ToSavepoint || !held.some)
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

// Get locks and reads the rows of keys that are in lock order. Before each
// try it calls forget, since the rows of an earlier try are no longer locked.
func (p *Policy) Get(ctx context.Context, s Session, w Work, req adapters.GetRequest, forget func()) error {
	return p.givingWay(ctx, s, canUnlock(s, w), func(mayReplay bool) error {
		forget()
		req.Lock, req.MayReplay, req.LockTimeout = true, mayReplay, p.Limit()
		return s.Get(ctx, req)
	})
}

// Query calls run with the request, and again each time that a locking query has to give way. A query cannot
// know its rows in advance, so it gives way often enough to be worth a savepoint if other locks are held.
func (p *Policy) Query(ctx context.Context, s Session, w Work, req adapters.QueryRequest, run func(adapters.QueryRequest) error) (err error) {
	step := func(mayReplay bool) error {
		req.MayReplay, req.LockTimeout = mayReplay, p.Limit()
		return run(req)
	}
	switch held := s.Held(); {
	case !req.Lock || req.SkipLocked || held.FixedSnapshot:
	case canUnlock(s, w):
		return p.givingWay(ctx, s, true, step)
	case held.savepoints < maxSavepoints && !w.Shared:
		held.savepoints++
		if err := s.Savepoint(ctx); err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, s.DropSavepoint(ctx)) }()
		return p.givingWay(ctx, s, true, step)
	}
	return step(false)
}
