package write

import (
	"context"
	"errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
)

var (
	// errNextWave means that a task must wait for the outcome of the present wave.
	errNextWave  = errors.New("next wave")
	errNilEntity = errs.Invalidf("the entity is nil")
	errNilChange = errs.Invalidf("the change function is nil")
)

// stageWave turns pending tasks into operations, in order, until one has to
// wait. This is where change functions run.
func (p *pass) stageWave(ctx context.Context) error {
	if p.wave.start(); p.wave.key == nil {
		p.wave.key = p.memory.values.take(1)
	}
	if p.scope != nil && p.hasChanges() {
		defer p.scope.EnterChanges(p.save)()
	}
	for t := p.tasks.pending(); t != nil; t = p.tasks.pending() {
		if t.By != nil && len(p.wave.ops) == 0 {
			return p.stageRun(ctx)
		} else if t.By != nil {
			break
		}
		if err := p.stage(ctx, t); errors.Is(err, errNextWave) {
			return nil
		} else if err != nil {
			return err
		}
		if !p.staged(t) {
			break
		}
	}
	return nil
}

// staged takes note of a task that has left pending, and reports whether the wave may take another.
// After a failure, what is staged is still written, because an earlier item may be the first to fail.
func (p *pass) staged(t *task) (more bool) {
	p.tasks.touched = append(p.tasks.touched, t)
	p.halted = p.plan.Atomic && t.state == failed
	return !p.halted && p.care != oneByOne
}

// stage moves one task out of pending. A task's own failure stays in the task, and is not returned.
func (p *pass) stage(ctx context.Context, t *task) (err error) {
	w, c := &p.wave, t.collection
	if w.awaitingKey != nil && w.holdsUp(t) {
		return errNextWave
	}
	if w.key, err = t.readKey(w.key); err != nil {
		t.fail(err)
		return nil
	}
	if p.scope != nil && p.scope.Tx.IsChanging(p.save, c, w.key) {
		t.fail(errs.Invalidf("a change function cannot write an entity that its own call or batch is writing"))
		return nil
	}
	if !p.verbatim && t.needsKey(w.key) {
		// An earlier operation on the zero key may have the same struct.
		if r := p.rows.find(c, w.key); r != nil && w.blocks(t, r, p.plan.Atomic) {
			return errNextWave
		}
		p.stageEntity(ctx, t, nil, true)
		return nil
	}
	var r *row
	if p.keepsRows {
		if r, err = p.readyRow(ctx, t); err != nil || t.state == dropped {
			return err
		}
	}
	if t.Op == contracts.OpUpsert && p.Backend.HasRowLocks() {
		if err := p.scope.Absence().Settle(ctx, c, w.key, (*matcher)(&p.Call)); err != nil {
			return err
		}
	}
	switch t.Op {
	case contracts.OpMutate:
		return p.stageMutate(ctx, t, r)
	case contracts.OpDelete, contracts.OpDeleteByKey:
		p.stageDelete(ctx, t, r)
	default:
		p.stageEntity(ctx, t, r, false)
	}
	return nil
}

// readyRow returns a task's row, which it reads if the task needs that. It drops a task that no longer matches its filter.
func (p *pass) readyRow(ctx context.Context, t *task) (*row, error) {
	r := p.rows.get(t.collection, p.wave.key)
	if p.wave.blocks(t, r, p.plan.Atomic) {
		return nil, errNextWave
	}
	if !p.readsFirst(t) {
		return r, nil
	}
	if !r.knownTo(t.collection) {
		if err := p.loadLate(ctx, t, r); err != nil {
			return nil, err
		}
	}
	if p.where != nil {
		if matches, err := p.where.stillMatches(ctx, &p.Call, t, r); err != nil {
			return nil, err
		} else if !matches {
			t.state = dropped
		}
	}
	return r, nil
}

func (p *pass) stageDelete(ctx context.Context, t *task, r *row) {
	op := adapters.Op{Action: adapters.Delete, Record: p.memory.copyOf(p.wave.key), Where: p.where.guard(p.Backend, r)}
	if t.Op == contracts.OpDelete {
		var err error
		if op.Expect, err = t.collection.Mapping.Token(t.Entity); err != nil {
			t.fail(err)
			return
		}
	}
	p.push(ctx, t, r, &op)
}

// stageEntity stages an Add, Update or Upsert.
func (p *pass) stageEntity(ctx context.Context, t *task, r *row, needsKey bool) {
	c := t.collection
	op := adapters.Op{Record: p.memory.values.take(len(c.Schema.Columns))}
	if err := c.Mapping.Encode(t.Entity, op.Record); err != nil {
		t.fail(err)
		return
	}
	var token adapters.Value
	if c.HasToken() {
		token = op.Record[c.Schema.Token.Column]
	}
	switch {
	case p.verbatim && !r.absent:
		t.settleCopy(op.Record, r.record)
		return
	case p.verbatim:
		op.Action, op.Verbatim = adapters.Insert, true
		if token.Kind() == adapters.KindInt && token == c.Schema.Token.Unset {
			op.Record[c.Schema.Token.Column] = adapters.Int(0) // which reads the same, and suits a column that takes no -1
		}
		p.push(ctx, t, r, &op)
		return
	case needsKey:
		op.Action, r = adapters.Insert, p.generateKey(t, &op)
	case t.Op == contracts.OpAdd:
		op.Action = adapters.Insert
	case t.Op == contracts.OpUpsert && c.Schema.Token.IsZero(token):
		op.Action, op.IfAbsent = adapters.Upsert, p.scope != nil && !r.written && p.scope.Absence().Has(c, r.Key)
	default:
		op.Action, op.Expect = adapters.Update, token // no stored token is zero, so an Update with a zero token conflicts
	}
	t.stamp(&op, nil)
	t.advanceToken(&op, token)
	p.push(ctx, t, r, &op)
}

// generateKey gives the entity a key and returns its row, if it has one, or leaves the key to the adapter.
func (p *pass) generateKey(t *task, op *adapters.Op) *row {
	p.wave.generatesKeys = true
	c := t.collection
	given := c.Schema.Key(op.Record)
	t.defaultKey = !c.Mapping.IsZeroKey(given) || c.DefaultsKey(given)
	key, ok := c.Mapping.NewKey()
	if !ok || t.defaultKey {
		if op.GenerateKey = !t.defaultKey; p.several() {
			p.wave.awaitKey(t.Entity)
		}
		return nil
	}
	op.Record[0] = key
	t.setKey(key)
	if !p.keepsRows {
		return nil
	}
	return p.rows.get(t.collection, t.collection.Schema.Key(op.Record))
}

// stageMutate calls the change function on a fresh copy of the row, and stages the result as a checked update.
func (p *pass) stageMutate(ctx context.Context, t *task, r *row) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	switch {
	case t.Change == nil:
		t.fail(errNilChange)
	case r.absent:
		t.row = r
		p.failWith(ctx, t, &adapters.Op{Schema: t.collection.Schema, Record: adapters.Record(r.Key), Err: contracts.ErrNotFound})
	default:
		if err := p.change(ctx, t, r); err != nil {
			t.fail(err)
		}
	}
	return p.scope.Err() // the function may have used the transaction, and made it fail
}

func (p *pass) change(ctx context.Context, t *task, r *row) error {
	c := t.collection
	t.Entity = c.Mapping.New()
	if err := c.Mapping.Decode(r.record, t.Entity); err != nil {
		return err
	}
	if p.scope != nil {
		p.scope.Tx.HandOut(c, r.record, t.Entity)
	}
	if err := t.Change(t.Entity); err != nil {
		if r.written && p.plan.Atomic {
			c.Invalidate(t.Entity) // it holds the work of earlier items, which is about to be undone
		}
		t.state, t.err, t.changeFailed = failed, err, true
		if p.scope != nil {
			p.scope.Tx.ChangeFailed(err)
		}
		return nil
	}
	op := adapters.Op{Action: adapters.Update, Record: p.memory.values.take(len(r.record)), Expect: c.Token(r.record), Verbatim: true, Locked: r.locked}
	c.Mapping.SetToken(t.Entity, op.Expect) // whatever the function did to it
	if err := c.Mapping.Encode(t.Entity, op.Record); err != nil {
		return err
	}
	if c.Schema.Key(op.Record).Compare(r.Key) != 0 {
		return errs.Invalidf("change may not alter the key")
	}
	t.stamp(&op, r.record)
	t.advanceToken(&op, op.Expect)
	op.Unchanged = c.Mapping.Unchanged(r.record, op.Record)
	p.push(ctx, t, r, &op)
	return nil
}

// push adds an operation to the wave, and expects it to succeed.
func (p *pass) push(ctx context.Context, t *task, r *row, op *adapters.Op) {
	op.Schema, t.row = t.collection.Schema, r
	// A row that appeared after the locks were taken cannot be locked in order.
	if r != nil && r.absent && r.locked && r.collection == t.collection && (op.Action == adapters.Update || op.Action == adapters.Delete) {
		op.Err = contracts.ErrNotFound
		p.failWith(ctx, t, op)
		return
	}
	// A trigger may change a row that the save has read, and a later Mutate of the old record
	// would erase that. DeleteWhere needs no such care: what matched when it began is to go.
	if p.keepsRows && len(p.tasks.all) > 1 && !p.where.deletes() {
		p.wave.checkCascade(p.Backend, op)
	}
	p.wave.add(t, r, op)
}
