package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
		Selected:      s.where.selection(s.engine),
		LockTimeout:   s.waitLimit(),
	}
	s.sent = true
	if s.wave.cascades {
		defer func() { s.rows.cascades++ }() // last, to outdate the rows of generated keys too
	}
	err := s.use(ctx, s.tx, true, func(session adapters.Session) error { return s.send(ctx, session, req) })
	reordered := req.Selected != nil && req.StopAtFailure && slices.ContainsFunc(req.Ops, s.fails)
	for i, t := range s.wave.tasks {
		op := &s.wave.ops[i]
		if op.GenerateKey && !op.Record[0].IsZero() {
			t.setKey(op.Record[0])
		}
		switch {
		case err != nil && s.tx != nil: // the pass is lost as a whole
		case op.Stored:
			s.accept(t, op)
		case s.plan.atomic && s.fails(*op):
			s.haltAt(t)
			s.retryOrFail(ctx, t, op)
			return err
		case op.Err != nil:
			s.retryOrFail(ctx, t, op)
		case err == nil && !reordered: // else the failure that stopped the adapter is yet to come
			return fmt.Errorf("the %s adapter gave operation %d of a write no outcome", s.engine.report.Adapter, i)
		}
	}
	return err
}

// send writes operations. The adapter may stop at an entity that is gone, which is no failure of work by filter.
func (s *save) send(ctx context.Context, session adapters.Session, req adapters.WriteRequest) error {
	for {
		if err := session.Write(ctx, req); err != nil || s.where == nil || slices.ContainsFunc(req.Ops, s.fails) {
			return err
		}
		reached := len(req.Ops)
		for reached > 0 && !req.Ops[reached-1].Stored && req.Ops[reached-1].Err == nil {
			reached--
		}
		if reached == 0 || reached == len(req.Ops) {
			return nil
		}
		req.Ops = req.Ops[reached:]
	}
}

// fails reports whether an operation's outcome makes its task fail.
func (s *save) fails(op adapters.Op) bool {
	return op.Err != nil && (s.where == nil || !errors.Is(op.Err, contracts.ErrNotFound))
}

// accept writes back into the caller's struct what the adapter has stored.
func (s *save) accept(t *task, op *adapters.Op) {
	c := t.collection
	t.state = stored
	if op.GenerateKey && s.keepsRows {
		t.row = s.row(c, op.Key())
		t.row.expect(c, op)
	}
	switch {
	case op.Result != nil:
		c.mapping.SetToken(t.Entity, c.token(op.Result))
		if t.revisions = c.mapping.Revise(t.Entity, op.Record, op.Result); t.row != nil {
			t.row.forget()
		}
		if s.joined != nil {
			s.tx.noteResult(t.Entity, op.Result)
		}
	case op.Action == adapters.Upsert:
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
		s.tx.noteAbsent(t.collection, op.Key())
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
