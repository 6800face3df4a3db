package write

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
)

// sendWave sends the wave to the adapter, and gives each task its outcome.
func (p *pass) sendWave(ctx context.Context) error {
	if len(p.wave.ops) == 0 {
		return nil
	}
	if err := p.reserveSoleKey(ctx); err != nil {
		return err
	}
	if err := p.announceWrites(ctx); err != nil {
		return err
	}
	req := adapters.WriteRequest{
		Ops:           p.wave.ops,
		StopAtFailure: p.Tx != nil && (p.plan.Atomic || p.single),
		MayReplay:     p.mayReplay(),
		Selected:      p.where.selection(p.Backend),
		LockTimeout:   p.Locks.Limit(),
	}
	p.sent, p.cascaded = true, p.cascaded || p.wave.cascades
	if p.wave.cascades {
		defer p.rows.outdate() // last, to outdate the rows of generated keys too
	}
	var err error
	if p.wave.tasks[0].By != nil {
		err = p.sendRun(ctx, req)
	} else {
		err = p.Use(ctx, backend.Write, func(session adapters.Session) error { return p.send(ctx, session, req) })
	}
	reordered := req.Selected != nil && req.StopAtFailure && slices.ContainsFunc(req.Ops, p.fails)
	for i, t := range p.wave.tasks {
		op := &p.wave.ops[i]
		if op.GenerateKey && !op.Record[0].IsZero() {
			t.setKey(op.Record[0])
		} else if t.defaultKey {
			t.adopt(op.Record, func(column int) bool { return column < op.Schema.KeyColumns })
		}
		switch {
		case err != nil && p.Tx != nil: // the pass is lost as a whole
		case op.Stored:
			p.accept(t, op)
		case p.plan.Atomic && p.fails(*op):
			p.haltAt(t)
			p.retryOrFail(ctx, t, op)
			return err
		case op.Err != nil:
			p.retryOrFail(ctx, t, op)
		case err == nil && !reordered: // else the failure that stopped the adapter is yet to come
			return fmt.Errorf("the %s adapter gave operation %d of a write no outcome", p.Backend.Report.Adapter, i)
		}
	}
	return err
}

// announceWrites tells the lock policy what an application's transaction is about to write.
func (p *pass) announceWrites(ctx context.Context) (err error) {
	if p.scope == nil || !p.Backend.HasRowLocks() {
		return nil
	}
	for i := 0; err == nil && i < len(p.wave.ops); i++ {
		op := &p.wave.ops[i]
		err = p.Locks.Write(ctx, &p.Call, p.wave.tasks[i].collection, op, p.Backend.Cascades(op.Schema, op.Action))
	}
	return err
}

// send writes operations. The adapter may stop at an entity that is gone. For MutateWhere
// and DeleteWhere that is no failure, so the remaining operations are sent again.
func (p *pass) send(ctx context.Context, session adapters.Session, req adapters.WriteRequest) error {
	for {
		if err := p.write(ctx, session, req); err != nil || p.where == nil || slices.ContainsFunc(req.Ops, p.fails) {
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
func (p *pass) fails(op adapters.Op) bool {
	return op.Err != nil && (p.where == nil || !errors.Is(op.Err, contracts.ErrNotFound))
}

// accept takes note of an operation that the adapter has stored.
func (p *pass) accept(t *task, op *adapters.Op) {
	t.writeBack(op)
	if (op.GenerateKey || t.defaultKey) && p.keepsRows {
		t.row = p.rows.get(t.collection, op.Key())
		t.row.expect(t.collection, op)
	}
	if op.Result != nil && t.row != nil {
		t.row.forget()
	}
	if p.scope != nil {
		p.scope.Tx.Wrote(t.collection, op, t.Entity)
	}
}

// haltAt ends an atomic batch at its first failure. A later item that failed
// while it was staged is not the first after all.
func (p *pass) haltAt(t *task) {
	touched := p.tasks.touched
	for i := len(touched) - 1; touched[i] != t; i-- {
		touched[i].reset(false)
	}
	p.halted = true
}

// retryOrFail deals with an operation that the adapter has failed.
func (p *pass) retryOrFail(ctx context.Context, t *task, op *adapters.Op) {
	t.forgetRow()
	if p.failWith(ctx, t, op); errors.Is(op.Err, contracts.ErrConflict) {
		p.retryMutate(t)
	}
}

// failWith ends a task with its operation's error.
func (p *pass) failWith(ctx context.Context, t *task, op *adapters.Op) {
	missing := errors.Is(op.Err, contracts.ErrNotFound)
	if missing && p.scope != nil && !t.row.written {
		p.scope.Absence().Missed(t.collection, op.Key())
	}
	switch {
	case missing && p.where != nil:
		t.restore(false)
		t.state = dropped
	case errors.Is(op.Err, contracts.ErrConflict), missing && t.Op == contracts.OpUpsert: // an Upsert with a token does not bring a deleted entity back
		t.fail(p.conflict(ctx, t, op))
	default:
		t.fail(op.Err)
	}
}

// conflict counts, logs and describes an operation's stale token.
func (p *pass) conflict(ctx context.Context, t *task, op *adapters.Op) error {
	m := t.collection.Mapping
	conflict := &contracts.ConflictError{
		Collection: t.collection.Name(), Key: t.typedKey(),
		Expected: m.DecodeToken(op.Expect), Actual: m.DecodeToken(op.Actual), Attempts: p.attemptOf(t),
	}
	if p.scope != nil {
		p.scope.Tx.Conflicted()
	}
	if int(t.countedAt) != conflict.Attempts { // a repeated pass meets the same conflict again
		t.countedAt = int32(conflict.Attempts)
		p.Backend.CountConflict(ctx, conflict.Collection, conflict.Key, conflict.Attempts)
	}
	if collection.IsInvalidToken(op.Expect) {
		return fmt.Errorf("%w (that token marks a copy from work that was rolled back)", conflict)
	}
	return conflict
}
