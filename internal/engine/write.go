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
	if err := s.reserveSoleKey(ctx); err != nil {
		return err
	}
	req := adapters.WriteRequest{
		Ops:           s.wave.ops,
		StopAtFailure: s.tx != nil && (s.plan.atomic || s.single),
		MayReplay:     s.mayReplay(),
		LockTimeout:   s.waitLimit(),
	}
	s.sent = true
	if s.wave.cascades {
		defer func() { s.rows.cascades++ }() // last, to outdate the rows of generated keys too
	}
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
			s.haltAt(t)
			s.retryOrFail(ctx, t, op)
			return err
		case op.Err != nil:
			s.retryOrFail(ctx, t, op)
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
		s.row(c, op.Key()).expect(c, op)
	}
	if t.leavesTokenTo(op) {
		c.mapping.SetToken(t.Entity, c.token(op.Record))
	}
	if s.joined != nil {
		s.tx.noteWrite(c, op)
	}
}

// haltAt ends an atomic batch at its first failure. A later item that failed
// while it was staged is not the first after all.
func (s *save) haltAt(t *task) {
	for i := len(s.touched) - 1; s.touched[i] != t; i-- {
		s.touched[i].reset(false)
	}
	s.halted = true
}

// retryOrFail deals with an operation that the adapter has failed.
func (s *save) retryOrFail(ctx context.Context, t *task, op *adapters.Op) {
	if t.row != nil {
		t.row.forget()
		t.row.written = false
	}
	if s.failWith(ctx, t, op); errors.Is(op.Err, contracts.ErrConflict) {
		s.retryMutate(t)
	}
}

// failWith ends a task with its operation's error.
func (s *save) failWith(ctx context.Context, t *task, op *adapters.Op) {
	missing := errors.Is(op.Err, contracts.ErrNotFound)
	if missing && s.joined != nil && !t.row.written {
		s.tx.noteAbsent(t.collection.id(op.Key()))
	}
	switch {
	case missing && s.where != nil:
		t.restore(false)
		t.state = dropped
	case errors.Is(op.Err, contracts.ErrConflict), missing && t.Op == contracts.OpUpsert: // no resurrection
		t.fail(s.conflict(ctx, t, op))
	default:
		t.fail(op.Err)
	}
}
