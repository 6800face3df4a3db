package engine

import (
	"context"
	"sync/atomic"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// maxOperations is the most operations that one batch may hold.
const maxOperations = 1_000_000

var errTooManyOperations = invalidf("a batch may hold at most 1,000,000 operations")

// Item is one queued operation.
type Item struct {
	Op     contracts.Op
	Entity any             // for Add, Update, Upsert and Delete; nil if the caller's pointer was
	Key    any             // for DeleteByKey and Mutate
	Change func(any) error // for Mutate
}

// Batch is a queue of operations on one collection.
type Batch struct {
	Collection *Collection
	Items      []Item
	spent      atomic.Bool // it is being saved, has stored something, or may have
}

// Plan returns what saving the batch would decide.
func (b *Batch) Plan(opts contracts.BatchOptions) (strategy.Decision, error) {
	s := b.Collection.engine.newSave(context.Background(), "plan", b.Collection.name(), opts)
	defer s.recycle()
	err := s.enqueue([]*Batch{b})
	if err == nil && b.spent.Load() {
		err = errSpent
	}
	if err == nil {
		s.plan, err = s.engine.plan(s.work(), opts)
	}
	return s.plan.decision, s.word(nil, err)
}

// Save runs the batch.
func (b *Batch) Save(ctx context.Context, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return b.Collection.engine.Save(ctx, opts, []*Batch{b})
}

// Save runs the batches as one.
func (e *Engine) Save(ctx context.Context, opts contracts.BatchOptions, batches []*Batch) (contracts.BatchResult, error) {
	s := e.newSave(ctx, "save", sharedName(batches), opts)
	defer s.recycle()
	err := s.enqueue(batches)
	if err == nil {
		err = s.claim(batches)
	}
	if err == nil {
		defer s.unclaimIfUnstored()
		err = s.execute(ctx)
	}
	result, err := s.result(err)
	if len(s.tasks) == 0 {
		result.Skipped = length(batches)
	}
	return result, s.finish(ctx, err)
}

// Write runs one operation as a batch of one, and returns the entity that it wrote.
func (c *Collection) Write(ctx context.Context, item Item, opts contracts.BatchOptions) (any, error) {
	s := c.engine.newSave(ctx, string(item.Op), c.name(), opts)
	defer s.recycle()
	s.single, s.hasChanges = true, item.Op == contracts.OpMutate
	s.tasks = s.memory.tasks.take(1)
	t := &s.tasks[0]
	t.Item, t.collection = item, c
	if err := s.execute(ctx); err != nil {
		return nil, s.finish(ctx, s.wordCause(err))
	}
	return t.Entity, s.finish(ctx, t.err)
}

func length(batches []*Batch) (n int) {
	for _, b := range batches {
		n += len(b.Items)
	}
	return n
}

// sharedName returns the batches' collection, or "" if they have several.
func sharedName(batches []*Batch) (name string) {
	for i, b := range batches {
		if i > 0 && b.Collection.name() != name {
			return ""
		}
		name = b.Collection.name()
	}
	return name
}

// enqueue makes a task of each of the batches' items.
func (s *save) enqueue(batches []*Batch) error {
	for _, b := range batches {
		if b.Collection.engine != s.engine {
			return invalidf("the batch of %s belongs to another store", b.Collection.name())
		}
	}
	n := length(batches)
	if n > maxOperations {
		return errTooManyOperations
	}
	s.tasks = s.memory.tasks.take(n)[:0]
	for _, b := range batches {
		for _, item := range b.Items {
			s.tasks = append(s.tasks, task{Item: item, collection: b.Collection, index: len(s.tasks)})
			s.hasChanges = s.hasChanges || item.Op == contracts.OpMutate
		}
	}
	return nil
}

var errSpent = invalidf("the batch is saved already, may be, or is given twice; start a new one")

// claim keeps the batches from being saved twice.
func (s *save) claim(batches []*Batch) error {
	for _, b := range batches {
		if len(b.Items) == 0 {
			continue
		}
		if !b.spent.CompareAndSwap(false, true) {
			s.unclaimIfUnstored()
			return errSpent
		}
		s.claimed = append(s.claimed, b)
	}
	return nil
}

// unclaimIfUnstored lets the batches be saved again if nothing of them is, or may be, stored.
func (s *save) unclaimIfUnstored() {
	if s.mayBeStored {
		return
	}
	for _, b := range s.claimed {
		b.spent.Store(false)
	}
	s.claimed = nil
}

// work describes the tasks to the selector: one write step for each distinct entity.
func (s *save) work() work {
	w := work{writes: len(s.tasks) > 0, several: len(s.tasks) > 1}
	for i := range s.tasks {
		t := &s.tasks[i]
		w.payment = w.payment || t.collection.mapping.Payment
		w.tokenless = w.tokenless || t.Op == contracts.OpMutate && !t.collection.hasToken()
	}
	// The selector counts steps and rows, so two steps can stand for any number.
	if n := s.countEntities(); n == 1 {
		w.flow = strategy.Flow{strategy.Write(s.Collection, 1)}
	} else if n > 1 {
		w.flow = strategy.Flow{strategy.Write(s.Collection, 1), strategy.Write(s.Collection, n-1)}
	}
	return w
}

// countEntities counts the distinct entities, until more could not change the decision.
func (s *save) countEntities() int {
	if len(s.tasks) <= 1 {
		return len(s.tasks)
	}
	// An entity that has no key yet goes by its pointer, and a bad item by its place.
	type identity struct {
		id      entityID
		pointer any
	}
	seen := map[identity]struct{}{}
	var key adapters.Key
	for i := range s.tasks {
		t := &s.tasks[i]
		before := len(seen)
		var err error
		switch key, err = t.readKey(key); {
		case err != nil:
			seen[identity{pointer: t}] = struct{}{}
		case t.Entity != nil && t.collection.mapping.IsZeroKey(key):
			seen[identity{pointer: t.Entity}] = struct{}{}
		default:
			seen[identity{id: t.collection.id(key)}] = struct{}{}
		}
		if len(seen) > before && strategy.Select(strategy.Flow{strategy.Write("", len(seen))}).Rule == strategy.RuleHighRowImpact {
			break
		}
	}
	return len(seen)
}
