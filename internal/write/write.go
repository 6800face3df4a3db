// Package write takes single writes and batches through plan, lock, change, write
// and commit. A single write is a batch of one.
//
// One call is a save, and each of its operations is a task. A save makes passes over
// its tasks; a pass is what one transaction covers. Within a pass the tasks go to the
// adapter in waves, and a wave ends before a task that needs the outcome of an earlier
// one. Most saves are one pass of one wave. A Copy is a series of saves.
//
//   - The outcome is that of the operations run one by one, in the order given, except
//     that operations which share a statement meet constraints and cascades together.
//   - When a save returns, each struct holds what is stored, or is as it was before.
//   - An operation that may be stored is never sent again.
//   - A change function runs again only if the plan allows more than one attempt, or to find the task
//     that failed a best-effort batch's commit. In a transition with one attempt it never does.
package write

import (
	"cmp"
	"context"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/query"
)

// Path is the write path of one store. It is safe for concurrent use.
type Path struct {
	backend  *backend.Backend
	planner  *plan.Planner
	receipts *receipt.Book
	spare    chan *memory
}

// NewPath returns the write path of a store.
func NewPath(b *backend.Backend, planner *plan.Planner, receipts *receipt.Book) *Path {
	return &Path{backend: b, planner: planner, receipts: receipts, spare: make(chan *memory, spareMemories)}
}

// Writer writes to one collection. It is safe for concurrent use.
type Writer struct {
	path       *Path
	collection *collection.Collection
}

// Writer returns the writer of one of the store's collections.
func (p *Path) Writer(c *collection.Collection) *Writer { return &Writer{p, c} }

// Item is one operation.
type Item struct {
	Op     contracts.Op
	Entity any             // for Add, Update, Upsert, UpsertBy and Delete; nil for a nil pointer
	Key    any             // for DeleteByKey and Mutate
	Change func(any) error // for Mutate
	By     *Index          // for UpsertBy
}

// Write runs one operation, and returns the entity that it wrote.
func (w *Writer) Write(ctx context.Context, item Item, opts contracts.BatchOptions) (any, error) {
	s := w.path.newSave(ctx, string(item.Op), w.collection.Name(), opts)
	defer s.recycle()
	if err := w.collection.Writable(); err != nil {
		return nil, s.Finish(ctx, s.Word(nil, err))
	}
	s.single = true
	s.makeRoom(1)
	t := s.tasks.add(w.collection, item)
	if err := s.execute(ctx); err != nil {
		return nil, s.Finish(ctx, s.wordCause(err))
	}
	return t.Entity, s.Finish(ctx, t.err)
}

// MutateWhere changes the entities that match.
func (w *Writer) MutateWhere(
	ctx context.Context, f query.Filter, opts contracts.BatchOptions, change func(any) error,
) (contracts.BatchResult, error) {
	return w.saveWhere(ctx, "mutate where", f, opts, Item{Op: contracts.OpMutate, Change: change})
}

// DeleteWhere removes the entities that match.
func (w *Writer) DeleteWhere(ctx context.Context, f query.Filter, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return w.saveWhere(ctx, "delete where", f, opts, Item{Op: contracts.OpDeleteByKey})
}

func (w *Writer) saveWhere(
	ctx context.Context, op string, f query.Filter, opts contracts.BatchOptions, item Item,
) (contracts.BatchResult, error) {
	s := w.path.newSave(ctx, op, w.collection.Name(), opts)
	defer s.recycle()
	condition, err := filter.ForWrite(w.collection, f)
	err = cmp.Or(w.collection.Writable(), err)
	if err == nil && item.Op == contracts.OpMutate && item.Change == nil {
		err = errNilChange
	}
	if err == nil {
		s.where = &where{collection: w.collection, condition: condition, item: item}
		err = s.execute(ctx)
	}
	result, err := s.result(err)
	return result, s.Finish(ctx, err)
}

// Save runs the batches as one.
func (p *Path) Save(ctx context.Context, opts contracts.BatchOptions, list []*Batch) (contracts.BatchResult, error) {
	batches := batches(list)
	s := p.newSave(ctx, "save", batches.name(), opts)
	defer s.recycle()
	err := s.enqueue(batches)
	if err == nil {
		s.claimed, err = batches.claim(opts.IdempotencyKey)
	}
	if err == nil {
		defer func() {
			if !s.mayBeStored || s.keyed() { // a key makes it safe to save again
				s.claimed.release()
			}
		}()
		err = s.execute(ctx)
	}
	result, err := s.result(err)
	if len(s.tasks.all) == 0 {
		result.Skipped = batches.length()
	}
	return result, s.Finish(ctx, err)
}
