package engine

import (
	"context"
	"errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// wave is the operations that go to the adapter in one call.
type wave struct {
	number int32
	ops    []adapters.Op
	tasks  []*task // the task of each operation

	cascades      bool // it may change rows that it does not name
	generatesKeys bool
	awaitingKey   map[any]struct{} // entities whose key the adapter is to generate

	key adapters.Key // scratch
}

// errNextWave means that a task must wait for the outcome of the present wave.
var errNextWave = errors.New("next wave")

// stageWave turns pending tasks into operations, in order, until one has to
// wait. This is where change callbacks run.
func (s *save) stageWave(ctx context.Context) error {
	w := &s.wave
	if w.ops == nil {
		n := len(s.tasks)
		pointers := s.memory.pointers.take(2 * n)
		w.ops, w.tasks, s.touched = s.memory.ops.take(n)[:0], pointers[:0:n], pointers[n:n]
		w.key = adapters.Key(s.newRecord(1))
	}
	*w = wave{number: w.number + 1, ops: w.ops[:0], tasks: w.tasks[:0], key: w.key}
	if s.joined != nil && s.hasChanges {
		defer s.lendToChanges()()
	}
	for s.unfinished() {
		t := &s.tasks[s.next]
		if err := s.stage(ctx, t); errors.Is(err, errNextWave) {
			return nil
		} else if err != nil {
			return err
		}
		s.touched = append(s.touched, t)
		// What is staged is still written, because an earlier item may be the first to fail.
		s.halted = s.plan.atomic && t.state == failed
		if s.oneByOne {
			break
		}
	}
	return nil
}

// stage moves one task out of pending. The error is not the task's own.
func (s *save) stage(ctx context.Context, t *task) (err error) {
	if _, waiting := s.wave.awaitingKey[t.Entity]; waiting {
		return errNextWave
	}
	if s.wave.key, err = t.readKey(s.wave.key); err != nil {
		t.fail(err)
		return nil
	}
	if s.joined != nil && s.tx.isChanging(s, t.collection, s.wave.key) {
		t.fail(invalidf("a change function cannot write an entity that its own call or batch is writing"))
		return nil
	}
	if s.needsKey(t) {
		// An earlier operation on the zero key may have the same struct.
		if r := s.rows.find(t.collection, s.wave.key); r != nil && s.dependsOnWave(t, r) {
			return errNextWave
		}
		s.stageEntity(ctx, t, nil, true)
		return nil
	}
	if !s.keepsRows {
		return s.stageOn(ctx, t, nil)
	}
	r := s.row(t.collection, s.wave.key)
	if s.dependsOnWave(t, r) {
		return errNextWave
	}
	if s.readsFirst(t) && !r.knownTo(t.collection) {
		if err := s.load(ctx, &lockGroup{collection: t.collection, rows: s.rowsToLoad(t, r), records: true}); err != nil {
			return err
		}
	}
	if s.where != nil && s.readsFirst(t) {
		if matches, err := s.stillMatches(ctx, t, r); err != nil {
			return err
		} else if !matches {
			t.state = dropped
			return nil
		}
	}
	return s.stageOn(ctx, t, r)
}

// stageOn stages a task whose key is known. r is nil if the save keeps no rows.
func (s *save) stageOn(ctx context.Context, t *task, r *row) error {
	switch t.Op {
	case contracts.OpMutate:
		return s.stageMutate(ctx, t, r)
	case contracts.OpDelete, contracts.OpDeleteByKey:
		s.stageDelete(ctx, t, r)
	default:
		s.stageEntity(ctx, t, r, false)
	}
	return nil
}

// needsKey reports whether the task inserts an entity whose key is to be generated.
func (s *save) needsKey(t *task) bool {
	return t.mayInsert() && t.collection.mapping.IsZeroKey(s.wave.key) && t.intent() == adapters.Insert
}

// dependsOnWave reports whether a task needs an outcome that the present wave
// has yet to bring. Only the adapter can tell what a write has left in its row.
func (s *save) dependsOnWave(t *task, r *row) bool {
	keysUnsure := len(s.wave.awaitingKey) > 0 || s.wave.generatesKeys && !s.plan.atomic
	unsure := keysUnsure || s.wave.cascades
	switch {
	case unsure && t.Op == contracts.OpMutate:
		return true // change may read a generated key, or what a trigger wrote
	case unsure && r.absent && t.Op != contracts.OpAdd:
		return true // its key may be a generated one, or a trigger may add it
	default:
		return r.wave == s.wave.number
	}
}

func (s *save) stageDelete(ctx context.Context, t *task, r *row) {
	op := adapters.Op{Action: adapters.Delete, Record: s.copyOf(s.wave.key), Where: s.where.guard(s.engine, r)}
	if t.Op == contracts.OpDelete {
		var err error
		if op.Expect, err = t.collection.mapping.Token(t.Entity); err != nil {
			t.fail(err)
			return
		}
	}
	s.push(ctx, t, r, op)
}

// stageEntity stages an Add, Update or Upsert.
func (s *save) stageEntity(ctx context.Context, t *task, r *row, needsKey bool) {
	c := t.collection
	op := adapters.Op{Record: s.newRecord(len(c.schema.Columns))}
	if err := c.mapping.Encode(t.Entity, op.Record); err != nil {
		t.fail(err)
		return
	}
	var token adapters.Value
	if c.hasToken() {
		token = op.Record[c.schema.Token.Column]
	}
	chooseAction(&op, t.Op, token, needsKey)
	if op.Action == adapters.Upsert && s.joined != nil {
		op.IfAbsent = !r.written && s.tx.readAsAbsent(c, r.key)
	}
	if needsKey {
		r = s.generateKey(t, &op)
	}
	t.advanceToken(&op, token)
	s.push(ctx, t, r, op)
}

// generateKey gives the entity a key and returns its row, if it has one, or leaves the key to the adapter.
func (s *save) generateKey(t *task, op *adapters.Op) *row {
	s.wave.generatesKeys = true
	if key, ok := t.collection.mapping.NewKey(); ok {
		op.Record[0] = key
		t.setKey(key)
		if !s.keepsRows {
			return nil
		}
		return s.row(t.collection, t.collection.schema.Key(op.Record))
	}
	op.GenerateKey = true
	if s.several() {
		if s.wave.awaitingKey == nil {
			s.wave.awaitingKey = map[any]struct{}{}
		}
		s.wave.awaitingKey[t.Entity] = struct{}{}
	}
	return nil
}

// push adds an operation to the wave, and expects it to succeed.
func (s *save) push(ctx context.Context, t *task, r *row, op adapters.Op) {
	op.Schema, t.row = t.collection.schema, r
	if r != nil {
		// A row that appeared after the locks were taken cannot be locked in order.
		if r.absent && r.locked && r.collection == t.collection && (op.Action == adapters.Update || op.Action == adapters.Delete) {
			op.Err = contracts.ErrNotFound
			s.failWith(ctx, t, &op)
			return
		}
		r.wave, r.written = s.wave.number, true
		r.expect(t.collection, &op)
	}
	s.noteCascade(&op)
	t.state = staged
	s.wave.ops, s.wave.tasks = append(s.wave.ops, op), append(s.wave.tasks, t)
}

// expect makes the row what the operation will leave.
func (r *row) expect(c *Collection, op *adapters.Op) {
	if op.Action == adapters.Delete {
		r.know(c, nil)
	} else {
		r.know(c, op.Record)
	}
}
