package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// writeWave sends the wave to the adapter, and gives each task its outcome.
func (s *save) writeWave(ctx context.Context) error {
	if len(s.wave.ops) == 0 {
		return nil
	}
	// A batch of one inside the caller's transaction has no savepoint, yet must leave it usable.
	undoable := s.tx != nil && (s.joined == nil || s.plan.atomic && s.several())
	req := adapters.WriteRequest{
		Ops:           s.wave.ops,
		StopAtFailure: undoable && s.plan.atomic || s.tx != nil && s.single,
		MayReplay:     undoable && s.several() && !s.careful && (s.plan.attempts > 1 || !s.hasChanges),
		LockTimeout:   s.lockTimeLeft(),
	}
	s.sent = true
	err := s.use(ctx, s.tx, true, func(session adapters.Session) error { return session.Write(ctx, req) })
	for i, t := range s.wave.tasks {
		op := &s.wave.ops[i]
		if op.GenerateKey && !op.Record[0].IsZero() {
			t.setKey(op.Record[0])
		}
		switch {
		case err != nil && s.tx != nil: // the pass is lost as a whole
		case op.Stored:
			s.accept(t, op)
		case op.Err != nil && s.plan.atomic:
			s.halt(ctx, t, op)
			return err
		case op.Err != nil:
			s.reject(ctx, t, op)
		case err == nil:
			return fmt.Errorf("the %s adapter gave operation %d of a write no outcome", s.engine.report.Adapter, i)
		}
	}
	return err
}

func (s *save) accept(t *task, op *adapters.Op) {
	c := t.collection
	t.state = stored
	if op.GenerateKey && s.keepsRows {
		t.row = s.row(c, c.schema.Key(op.Record))
		t.row.expect(c, op)
	}
	if t.leavesTokenTo(op) {
		c.mapping.SetToken(t.Entity, c.token(op.Record))
	}
	if s.joined != nil {
		s.joined.tx.noteWrite(c.id(t.row.key), op.Action == adapters.Delete)
	}
}

// halt ends an atomic batch at its first failure. A later item that failed
// while it was staged is not the first after all.
func (s *save) halt(ctx context.Context, t *task, op *adapters.Op) {
	for i := len(s.touched) - 1; s.touched[i] != t; i-- {
		later := s.touched[i]
		later.restore()
		later.state, later.err = pending, nil
	}
	s.reject(ctx, t, op)
	s.halted = true
}

// reject deals with an operation that the adapter failed. A Mutate that has
// lost a race and has attempts left becomes pending again.
func (s *save) reject(ctx context.Context, t *task, op *adapters.Op) {
	if t.row != nil {
		t.row.forget()
		t.row.written = false
	}
	attempt := s.attemptOf(t)
	if t.Op == contracts.OpMutate && errors.Is(op.Err, contracts.ErrConflict) && s.joined == nil && attempt < s.plan.attempts {
		t.conflicts++
		s.engine.countConflict(ctx, t.collection.name(), t.Key, attempt)
		t.restore()
		t.state, s.lost = pending, max(s.lost, attempt)
		s.next = min(s.next, t.index)
		return
	}
	s.refuse(ctx, t, op)
}

// attemptOf numbers a task's present try. Only best-effort items are retried each on their own.
func (s *save) attemptOf(t *task) int {
	if s.plan.atomic || s.joined != nil {
		return s.attempt(s.tx)
	}
	return int(t.conflicts) + 1
}

// refuse ends a task with its operation's error, in the terms of the token rules.
func (s *save) refuse(ctx context.Context, t *task, op *adapters.Op) {
	missing := errors.Is(op.Err, contracts.ErrNotFound)
	switch {
	case missing && s.where != nil:
		t.restore()
		t.state = dropped
	case errors.Is(op.Err, contracts.ErrConflict), missing && t.Op == contracts.OpUpsert:
		m := t.collection.mapping
		conflict := &contracts.ConflictError{
			Collection: t.collection.name(), Key: t.typedKey(),
			Expected: m.DecodeToken(op.Expect), Actual: m.DecodeToken(op.Actual), Attempts: s.attemptOf(t),
		}
		s.engine.countConflict(ctx, conflict.Collection, conflict.Key, conflict.Attempts)
		t.fail(conflict)
	default:
		t.fail(op.Err)
	}
}
