package write

import (
	"context"
	"sync/atomic"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/strategy"
)

// maxOperations is the most operations that one batch may hold.
const maxOperations = 1_000_000

var (
	errTooManyOperations = errs.Invalidf("a batch may hold at most 1,000,000 operations")
	errSpent             = errs.Invalidf("the batch is saved already, may be, or is given twice; start a new one")
)

// Batch is a queue of operations on one collection.
type Batch struct {
	Writer *Writer
	Items  []Item
	spent  atomic.Bool // it is being saved, has stored something, or may have
	// key is the IdempotencyKey under which it may be stored. It can be saved again under that key only.
	key string
}

// Plan returns what saving the batch would decide.
func (b *Batch) Plan(opts contracts.BatchOptions) (strategy.Decision, error) {
	s := b.Writer.path.newSave(context.Background(), "plan", b.Writer.collection.Name(), opts)
	defer s.recycle()
	err := s.enqueue(batches{b})
	if err == nil && (b.spent.Load() || !b.takes(opts.IdempotencyKey)) {
		err = errSpent
	}
	if err == nil {
		err = s.decide(s.tasks.describe())
	}
	return s.plan.Decision, s.Word(nil, err)
}

// Save runs the batch.
func (b *Batch) Save(ctx context.Context, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return b.Writer.path.Save(ctx, opts, []*Batch{b})
}

func (b *Batch) takes(key string) bool { return b.key == "" || b.key == key }

// batches are saved as one.
type batches []*Batch

func (bs batches) length() (n int) {
	for _, b := range bs {
		n += len(b.Items)
	}
	return n
}

// name returns the batches' collection, or "" if they have several.
func (bs batches) name() (name string) {
	for i, b := range bs {
		if i > 0 && b.Writer.collection.Name() != name {
			return ""
		}
		name = b.Writer.collection.Name()
	}
	return name
}

// claim keeps the batches from being saved twice, and returns those that have items.
func (bs batches) claim(key string) (claimed batches, err error) {
	for _, b := range bs {
		if len(b.Items) == 0 {
			continue
		}
		if !b.spent.CompareAndSwap(false, true) {
			claimed.release()
			return nil, errSpent
		}
		if claimed = append(claimed, b); !b.takes(key) {
			claimed.release()
			return nil, errSpent
		}
	}
	return claimed, nil
}

// bind sets the key under which claimed batches may be stored.
func (bs batches) bind(key string) {
	for _, b := range bs {
		b.key = key
	}
}

// release lets claimed batches be saved again.
func (bs batches) release() {
	for _, b := range bs {
		b.spent.Store(false)
	}
}
