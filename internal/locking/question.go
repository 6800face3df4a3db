package locking

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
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
	schema := r.Collection.Schema
	questions, complete := filter.Questions(schema, where, maxNames)
	if _, err := p.ask(ctx, s, r, questions, complete); err != nil {
		return err
	}
	if !r.Payment || !filter.Tests(where, func(column int) bool { return column >= schema.KeyColumns }) {
		return nil
	}
	// A row that the filter names and does not match, such as an account that is not frozen, must stay so.
	var keys []adapters.Key
	for _, named := range filter.KeysAskedFor(schema, where).Named {
		keys = append(keys, named.Key)
	}
	return p.lockKeys(ctx, s, r.Collection, InOrder(keys), r.Share)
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
