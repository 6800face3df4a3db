package write

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
)

// wave is the operations that go to the adapter in one call. None of them depends on the outcome of another.
type wave struct {
	number int32
	ops    []adapters.Op
	tasks  []*task // the task of each operation

	cascades      bool // it may change rows that it does not name, as a trigger does
	generatesKeys bool
	entangled     bool             // some of its UpsertBys may want the same value of an index, so their order matters
	awaitingKey   map[any]struct{} // entities whose key the adapter is to generate

	key adapters.Key // that of the task that is being staged
}

// start empties the wave, to be the next.
func (w *wave) start() {
	*w = wave{number: w.number + 1, ops: w.ops[:0], tasks: w.tasks[:0], key: w.key}
}

// add appends a task's operation. r is nil if the save keeps no row for it.
func (w *wave) add(t *task, r *row, op *adapters.Op) {
	if r != nil {
		r.wave, r.written = w.number, true
		r.expect(t.collection, op)
	}
	t.state, t.action, t.wave = staged, op.Action, w.number
	w.ops, w.tasks = append(w.ops, *op), append(w.tasks, t)
}

// awaitKey records that the adapter is to generate an entity's key.
func (w *wave) awaitKey(entity any) {
	if w.awaitingKey == nil {
		w.awaitingKey = map[any]struct{}{}
	}
	w.awaitingKey[entity] = struct{}{}
}

// holdsUp reports whether a task needs a key that the adapter has yet to generate: its entity's own, or one
// that a field may point to. Within one collection it does not wait for the latter, since each insert would then need a statement of its own.
func (w *wave) holdsUp(t *task) bool {
	if _, own := w.awaitingKey[t.Entity]; own {
		return true
	}
	return t.Entity != nil && w.tasks[len(w.tasks)-1].collection != t.collection &&
		slices.ContainsFunc(t.collection.Schema.Columns, func(c adapters.Column) bool { return c.Nullable })
}

// checkCascade comes before add, and asks the adapter once for each run of like operations.
func (w *wave) checkCascade(b *backend.Backend, op *adapters.Op) {
	if n := len(w.ops); !w.cascades && (n == 0 || w.ops[n-1].Schema != op.Schema || w.ops[n-1].Action != op.Action) {
		w.cascades = b.Cascades(op.Schema, op.Action)
	}
}

func (w *wave) writes(r *row) bool { return r.wave == w.number }

// blocks reports whether a task on a row needs an outcome that the wave has yet
// to bring. Only the adapter can tell what a write has left in its row.
func (w *wave) blocks(t *task, r *row, atomic bool) bool {
	keysUnsure := len(w.awaitingKey) > 0 || w.generatesKeys && !atomic
	switch unsure := keysUnsure || w.cascades; {
	case unsure && t.Op == contracts.OpMutate:
		return true // change may read a generated key, or what a trigger wrote
	case unsure && r.absent && t.Op != contracts.OpAdd:
		return true // its key may be a generated one, or a trigger may add it
	default:
		return w.writes(r)
	}
}
