package write

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// A copy saves its entities in chunks. They grow with what it has added,
// because each commit rewrites more pages of a larger table's indexes.
const (
	minChunkEntities, maxChunkEntities = 1000, 20_000
	maxChunkBytes                      = 6 << 20
	valueBytes                         = 32 // what a value takes besides its text
)

// Stream yields the entities that a query selects, until yield returns false.
type Stream func(ctx context.Context, q query.Query, yield func(any) bool) error

// Copy adds what another collection of the same type streams, and returns the number added.
//
// An entity may refer to one that comes later. If the target has such a foreign key, the entities that
// it refuses are tried again, in the opposite order each time, for as long as that adds some.
func (w *Writer) Copy(ctx context.Context, from *Writer, stream Stream) (int, error) {
	c := copier{Writer: w, record: make(adapters.Record, len(w.collection.Schema.Columns))}
	err := cmp.Or(w.collection.Writable(), w.path.backend.Admit(ctx))
	if err != nil || from.path == w.path && from.collection.Name() == w.collection.Name() {
		return 0, errs.Word("copy", w.collection.Name(), nil, err)
	}
	for round := 0; err == nil; round++ {
		before, held := c.added, c.held
		allHeld := round > 0 && len(held.entities) == c.refused.count
		if c.held, c.refused = (chunk{}), (tally{}); allHeld {
			slices.Reverse(held.entities)
			err = c.add(ctx, held.entities)
		} else {
			c.taken = tally{}
			err = c.addAll(ctx, stream, round%2 == 1)
		}
		if c.refused.count == 0 || round > 0 && c.added == before {
			break
		}
	}
	if left := c.refused.count + c.taken.count; err == nil && left > 0 {
		err = fmt.Errorf("%d left out, such as: %w", left, cmp.Or(c.refused.first, c.taken.first))
	}
	return c.added, errs.Word("copy", w.collection.Name(), nil, err)
}

// copier is one call of Copy.
type copier struct {
	*Writer
	record adapters.Record // to measure entities in

	added   int
	taken   tally // the entities whose key or unique value another has
	refused tally // those that may be waiting for one that they refer to
	held    chunk // the first of those; if it has all, the source need not be read again
}

// tally counts failures.
type tally struct {
	count int
	first error
}

func (t *tally) note(err error) { t.count, t.first = t.count+1, cmp.Or(t.first, err) }

// chunk is entities that are saved together.
type chunk struct {
	entities []any
	bytes    int
}

func (c *copier) isFull(k *chunk) bool {
	return len(k.entities) >= min(max(c.added/8, minChunkEntities), maxChunkEntities) || k.bytes >= maxChunkBytes
}

func (c *copier) put(k *chunk, entity any) {
	k.entities = append(k.entities, entity)
	_ = c.collection.Mapping.Encode(entity, c.record) // its save reports a failure
	for _, v := range c.record {
		k.bytes += valueBytes + len(v.Text())
	}
}

// addAll reads the source once, in key order or against it.
func (c *copier) addAll(ctx context.Context, stream Stream, backwards bool) (err error) {
	var q query.Query
	for _, column := range c.collection.Schema.Columns[:c.collection.Schema.KeyColumns] {
		q.OrderBy = append(q.OrderBy, query.Order{Column: column.Name, Descending: backwards})
	}
	var next chunk
	readErr := stream(ctx, q, func(entity any) bool {
		if c.put(&next, entity); c.isFull(&next) {
			err, next = c.add(ctx, next.entities), chunk{entities: next.entities[:0]}
		}
		return err == nil
	})
	if err = cmp.Or(err, readErr); err != nil {
		return err
	}
	return c.add(ctx, next.entities)
}

// add saves a chunk. A duplicate gets a second look, since another copy may have just added the same entity.
func (c *copier) add(ctx context.Context, entities []any) error {
	for look := 1; len(entities) > 0; look++ {
		result, err := c.save(ctx, entities)
		if c.added += result.Added; err != nil {
			return err
		}
		var again []any
		for _, failure := range result.Failures {
			switch duplicate := errors.Is(failure.Err, contracts.ErrDuplicate); {
			case duplicate && look == 1:
				again = append(again, entities[failure.Index])
			case duplicate:
				c.taken.note(failure.Err)
			case errors.Is(failure.Err, contracts.ErrConstraint) && c.collection.Storage().RefersToItself:
				if c.refused.note(failure.Err); !c.isFull(&c.held) {
					c.put(&c.held, entities[failure.Index])
				}
			default:
				return failure.Err
			}
		}
		entities = again
	}
	return nil
}

// save runs the write path on a chunk. Its error is what was no entity's fault.
func (c *copier) save(ctx context.Context, entities []any) (contracts.BatchResult, error) {
	s := c.path.newSave(ctx, "copy", c.collection.Name(), contracts.BatchOptions{Strategy: strategy.Optimistic})
	defer s.recycle()
	s.verbatim = true
	s.makeRoom(len(entities))
	for _, entity := range entities {
		s.tasks.add(c.collection, Item{Op: contracts.OpAdd, Entity: entity})
	}
	cause := s.execute(ctx)
	result, err := s.result(cause)
	_ = s.Finish(ctx, err) // which it returns
	return result, s.wordCause(cause)
}
