package locking

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// Reading describes a locking read of one collection.
type Reading struct {
	Work
	Collection *collection.Collection
	// Share means that others may lock the same for reading.
	Share bool
	// Payment means that even a write which asks nothing should wait, as far as that can be had.
	Payment bool
	// Continued means that an earlier page of the same call has asked the question.
	Continued bool
}

// Ask locks the questions of a filter. The read must come after it.
func (p *Policy) Ask(ctx context.Context, s Session, r Reading, where *adapters.Condition) error {
	if r.Continued || !s.Held().LocksNames {
		return nil
	}
	questions, complete := filter.Questions(r.Collection.Schema, where, maxNames)
	if _, err := p.ask(ctx, s, r, questions, complete); err != nil {
		return err
	}
	return p.lockKeys(ctx, s, r.Collection, r.namedKeys(where), r.Share, false)
}

// namedKeys returns, in lock order, the keys whose rows a payment locks whether they match or not.
// A row that the filter names and does not match, such as an account that is not frozen, must stay so.
func (r Reading) namedKeys(where *adapters.Condition) (keys []adapters.Key) {
	schema := r.Collection.Schema
	if !r.Payment || r.Continued || !filter.Tests(where, func(column int) bool { return column >= schema.KeyColumns }) {
		return nil
	}
	for _, named := range filter.KeysAskedFor(schema, where).Named {
		keys = append(keys, named.Key)
	}
	return InOrder(keys)
}

// lockNativelyNamed runs a query that locks the rows of namedKeys under native comparison, where a filter may spell a key otherwise than its row.
func (r Reading) lockNativelyNamed(h *Held, req adapters.QueryRequest, run func(adapters.QueryRequest) error) error {
	if !filter.HasNativeKey(r.Collection.Schema) {
		return nil
	}
	named := adapters.Condition{Op: query.OpOr}
	for _, key := range r.namedKeys(&req.Where) {
		named.Conditions = append(named.Conditions, filter.HasKey(key))
	}
	if named.Conditions == nil {
		return nil
	}
	return run(adapters.QueryRequest{
		Schema: req.Schema, Where: named, OrderBy: filter.WithKeyOrder(req.Schema, nil), Lock: true, Share: req.Share, LockTimeout: req.LockTimeout,
		Yield: r.holding(h, yieldsNothing),
	})
}

// holding returns a Yield that first notes that the transaction has locked the record's row.
func (r Reading) holding(h *Held, yield adapters.Yield) adapters.Yield {
	c, share := r.Collection, r.Share
	return func(record adapters.Record) error {
		h.ask(c, c.Schema.Key(record), share)
		h.hold(c, c.Schema.Key(record))
		return yield(record)
	}
}

// ask locks questions as [filter.Questions] gives them, and reports whether it took any lock.
func (p *Policy) ask(ctx context.Context, s Session, r Reading, questions []adapters.Key, complete bool) (bool, error) {
	if r.Lent { // raw SQL may have run since the last call
		s.Held().RanSQL()
	}
	if len(questions) > maxNames {
		questions, complete = nil, false
	}
	names := make([]name, 0, len(questions)+1)
	for _, question := range questions {
		n := name{adapters.Name{Purpose: purposeQuestion, Shared: r.Share}, r.Collection}
		for column, v := range question {
			if !v.IsNull() {
				n.Columns, n.Values = append(n.Columns, column), append(n.Values, v)
			}
		}
		names = append(names, n)
		if r.Payment && r.Share && filter.IsWholeKey(r.Collection.Schema, question) {
			names = append(names, name{adapters.Name{Purpose: purposeKey, Values: n.Values, Shared: true}, r.Collection})
		}
	}
	return p.lockBounded(ctx, s, r.Collection, names, complete)
}
