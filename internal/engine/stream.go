package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// streamPage is the number of records that a stream in key order reads at a time.
const streamPage = 2000

// Stream yields the entities that the query selects, until yield returns false.
//
// No read is open while yield runs, so that it may use the store. In key order
// the stream reads page by page. In any other, each page might cost a whole
// sort, and an entity that yield moves might come twice, so it reads once into a spool.
func (c *Collection) Stream(ctx context.Context, q query.Query, yield func(any) bool) error {
	r := c.newRead("stream")
	req, err := c.compileQuery(q)
	if err == nil {
		err = r.stream(ctx, req, func(record adapters.Record) error {
			entity := c.mapping.New()
			if err := r.decodeLater(ctx, record, entity); err != nil {
				return err
			}
			if !yield(entity) {
				return errEnough
			}
			return nil
		})
	}
	if errors.Is(err, errEnough) {
		err = nil
	}
	return r.finish(ctx, r.word(nil, err))
}

// decodeLater is decode for a record whose read has ended.
func (r *read) decodeLater(ctx context.Context, record adapters.Record, entity any) error {
	if r.tx != nil {
		_, release, err := r.engine.scopeOf(ctx).takeTurn(ctx)
		if err != nil {
			return err
		}
		defer release()
	}
	if err := r.engine.admit(ctx); err != nil {
		return err
	}
	return r.decode(record, entity)
}

func (r *read) stream(ctx context.Context, req adapters.QueryRequest, yield adapters.Yield) error {
	var records spool
	defer records.reset()
	req.Yield = records.add
	_, native := r.engine.adapter.(adapters.Querier)
	paged := isKeyOrder(req.Schema, req.OrderBy, false) || native && isKeyOrder(req.Schema, req.OrderBy, true)
	if !paged {
		if err := r.query(ctx, req); err != nil {
			return err
		}
		return records.each(yield)
	}

	var end []adapters.Value
	judgesEnd := false // else the adapter does; without that, the pages share a statement with those of Page
	for limit, sent := req.Limit, 0; limit == 0 || sent < limit; sent += streamPage {
		if req.Limit = streamPage; limit > 0 {
			req.Limit = min(streamPage, limit-sent)
		}
		if err := r.query(ctx, req); err != nil {
			return err
		}
		full := records.count == streamPage
		if full && end == nil {
			// The stream ends where the collection ends now, or entities that yield adds could keep it going for ever.
			var err error
			if end, err = r.peek(ctx, backwards(req)); err != nil {
				return err
			}
			if judgesEnd = !slices.ContainsFunc(end, maySortAsNumber); !judgesEnd {
				req.Where = upTo(req.Where, req.Schema, req.OrderBy, end)
			}
		}
		seen := 0
		err := records.each(func(record adapters.Record) error {
			if sent > 0 && judgesEnd && end != nil && isPast(req.Schema, req.OrderBy, record, end) {
				return errEnough
			}
			if seen++; seen == streamPage {
				last := place(req.OrderBy, record)
				if err := checkAdvance(req.After, last); err != nil {
					return err
				}
				req.After = last
			}
			return yield(record)
		})
		if err != nil || !full {
			return err
		}
		records.reset()
	}
	return nil
}

// backwards returns a request for the whole collection, in the opposite order.
func backwards(req adapters.QueryRequest) adapters.QueryRequest {
	ordering := slices.Clone(req.OrderBy)
	for i := range ordering {
		ordering[i].Descending = !ordering[i].Descending
	}
	return adapters.QueryRequest{Schema: req.Schema, Where: adapters.Condition{Op: query.OpAll}, OrderBy: ordering}
}
