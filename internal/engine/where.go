package engine

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// where makes a save's tasks from the entities that match a filter.
type where struct {
	collection *Collection
	condition  adapters.Condition
	item       Item // what to do to each, without the key
	found      bool
	records    []adapters.Record // as they were found, by task
}

// MutateWhere changes the entities that match.
func (c *Collection) MutateWhere(
	ctx context.Context, filter query.Filter, opts contracts.BatchOptions, change func(any) error,
) (contracts.BatchResult, error) {
	return c.saveWhere(ctx, "mutate where", filter, opts, Item{Op: contracts.OpMutate, Change: change})
}

// DeleteWhere removes the entities that match.
func (c *Collection) DeleteWhere(ctx context.Context, filter query.Filter, opts contracts.BatchOptions) (contracts.BatchResult, error) {
	return c.saveWhere(ctx, "delete where", filter, opts, Item{Op: contracts.OpDeleteByKey})
}

func (c *Collection) saveWhere(
	ctx context.Context, op string, filter query.Filter, opts contracts.BatchOptions, item Item,
) (contracts.BatchResult, error) {
	s := c.engine.newSave(ctx, op, c.name(), opts)
	defer s.recycle()
	condition, err := c.compileFilter(filter, false)
	if err == nil && item.Op == contracts.OpMutate && item.Change == nil {
		err = errNilChange
	}
	if err == nil {
		s.hasChanges = item.Op == contracts.OpMutate
		s.where = &where{collection: c, condition: condition, item: item}
		err = s.execute(ctx)
	}
	result, err := s.result(err)
	return result, s.finish(ctx, err)
}

// work is multi-entity however many entities match, since that is not known in advance.
func (w *where) work() work {
	c := w.collection
	return work{
		flow:   strategy.Flow{strategy.Write(c.name(), 1), strategy.Write(c.name(), 1)},
		writes: true, several: true, payment: c.mapping.Payment,
		tokenless: w.item.Op == contracts.OpMutate && !c.hasToken(),
	}
}

func (w *where) deletes() bool { return w != nil && w.item.Op == contracts.OpDeleteByKey }

// selection returns the condition of a delete whose rows are locked.
func (w *where) selection(e *Engine) *adapters.Condition {
	if !w.deletes() || !e.hasLocks() {
		return nil
	}
	return &w.condition
}

// findMatches reads, and locks in key order, the entities that match, and makes a task of each.
func (s *save) findMatches(ctx context.Context) error {
	c, lock := s.where.collection, s.locksWhatItReads(s.where.collection)
	var records []adapters.Record
	req := adapters.QueryRequest{
		Schema: c.schema, Where: s.where.condition, OrderBy: withKeyOrder(c.schema, nil), Limit: maxOperations + 1,
		Lock: lock && s.engine.hasRowLocks(), LockTimeout: s.lockTimeLeft(),
		Yield: func(record adapters.Record) error {
			records = append(records, s.copyOf(record))
			return nil
		},
	}
	if req.Lock {
		req.Intent, req.MayReplay = (&task{Item: s.where.item}).intent(), s.mayLockAgain()
	}
	err := s.lockingRead(ctx, lock, req.Lock, func(session adapters.Session) error {
		if s.joined != nil {
			return s.tx.queryNotingAbsence(ctx, session, c, req)
		}
		return querierOf(session).Query(ctx, req)
	})
	if err != nil {
		return err
	}
	if len(records) > maxOperations {
		return errTooManyOperations
	}
	s.where.found, s.where.records, s.tasks = true, records, s.memory.tasks.take(len(records))
	for i, record := range records {
		r := s.row(c, c.schema.Key(record))
		r.record, r.matched, r.locked = record, true, lock
		s.tasks[i] = task{Item: s.where.item, collection: c, index: i}
		s.tasks[i].Key = c.mapping.DecodeKey(r.key)
	}
	return nil
}

// guard returns what a delete must check for itself, because no lock keeps the entity as it was found.
func (w *where) guard(e *Engine, found *row) *adapters.Condition {
	if w == nil || e.hasLocks() {
		return nil
	}
	return w.collection.guardOf(&w.condition, found.record)
}
