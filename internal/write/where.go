package write

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/plan"
)

// where stands for the entities that match a filter, each of which becomes a task.
type where struct {
	collection *collection.Collection
	condition  adapters.Condition
	item       Item // what to do to each, without the key
	found      bool
	records    []adapters.Record // as they were found, by task
}

// describe tells the planner of several entities, since the number of matches is not known in advance.
func (w *where) describe() plan.Writes {
	c := w.collection
	return plan.Writes{Entities: 2, Several: true, Payment: c.Mapping.Payment, Tokenless: !w.deletes() && !c.HasToken()}
}

func (w *where) deletes() bool { return w != nil && w.item.Op == contracts.OpDeleteByKey }

// selection returns the condition of a delete whose rows are locked, or nil.
func (w *where) selection(b *backend.Backend) *adapters.Condition {
	if !w.deletes() || !b.HasLocks() {
		return nil
	}
	return &w.condition
}

// guard returns what a delete must check for itself, because no lock keeps the entity as it was found, or nil.
func (w *where) guard(b *backend.Backend, found *row) *adapters.Condition {
	if w == nil || b.HasLocks() {
		return nil
	}
	return filter.Guard(b.Adapter, &w.condition, found.record)
}

// stillMatches checks a task's row, which may have been read again since it was found.
//
// A database may compare a text by the value that it spells, as on an array or
// a numeric column. So a row that the database matched still matches until a
// tested column changes, and then the database is asked again.
func (w *where) stillMatches(ctx context.Context, call *backend.Call, t *task, r *row) (bool, error) {
	if r.matched || r.absent {
		return r.matched, nil
	}
	if found := w.records[t.index]; !filter.Tests(&w.condition, func(column int) bool { return found[column] != r.record[column] }) {
		return true, nil
	}
	schema := w.collection.Schema
	isText := func(column int) bool {
		kind := schema.Columns[column].Kind
		return kind == adapters.KindText || kind == adapters.KindBytes
	}
	if _, queries := call.Backend.Adapter.(adapters.Querier); !schema.NativeComparison && (!queries || !filter.Tests(&w.condition, isText)) {
		return w.condition.Match(r.record), nil
	}
	return (*matcher)(call).Matches(ctx, schema, w.condition, r.Key)
}

// matcher asks the adapter about single records, in a call's transaction.
type matcher backend.Call

// Matches implements [locking.Matcher].
func (m *matcher) Matches(ctx context.Context, schema *adapters.Schema, where adapters.Condition, key adapters.Key) (matches bool, err error) {
	req := adapters.QueryRequest{Schema: schema, Where: where, LockTimeout: m.Locks.Timeout}
	err = (*backend.Call)(m).Use(ctx, backend.Read, func(session adapters.Session) (err error) {
		matches, err = filter.Matches(ctx, session, req, key)
		return err
	})
	return matches, err
}
