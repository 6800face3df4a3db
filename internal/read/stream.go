package read

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/query"
)

// streamPage is the number of records that a stream in key order reads at a time.
const streamPage = 2000

var (
	errStreamEnds = errors.New("the stream ends here")
	errNullKey    = fmt.Errorf("%w: a row has NULL in its key", contracts.ErrSchema)
)

// Stream yields the entities that the query selects, until yield returns false.
//
// No read is open while yield runs, so that it may use the store. In key order
// the stream reads page by page. In any other, each page might cost a whole
// sort, and an entity that yield moves might come twice, so it reads once into a spool.
// It does the same where keys may repeat, since a page could end between two such rows.
func (r *Reader) Stream(ctx context.Context, q query.Query, yield func(any) bool) error {
	c := r.newCall("stream")
	req, err := filter.Compile(r.collection, &r.backend.Report, q)
	if err == nil {
		err = c.stream(ctx, req, func(record adapters.Record) error {
			entity := r.collection.Mapping.New()
			if err := c.decodeLater(ctx, record, entity); err != nil {
				return err
			}
			if !yield(entity) {
				return errStreamEnds
			}
			return nil
		})
	}
	if errors.Is(err, errStreamEnds) {
		err = nil
	}
	return c.Finish(ctx, c.Word(nil, err))
}

// decodeLater is decode for a record whose read has ended.
func (c *call) decodeLater(ctx context.Context, record adapters.Record, entity any) error {
	if c.scope != nil {
		_, endTurn, err := txn.Of(ctx, c.Backend).TakeTurn(ctx)
		if err != nil {
			return err
		}
		defer endTurn()
	}
	if err := c.Backend.Admit(ctx); err != nil {
		return err
	}
	return c.decode(record, entity)
}

func (c *call) stream(ctx context.Context, req adapters.QueryRequest, yield adapters.Yield) error {
	var records spool
	defer records.reset()
	req.Yield = records.add
	_, native := c.Backend.Adapter.(adapters.Querier)
	inKeyOrder := filter.IsKeyOrder(req.Schema, req.OrderBy, false) || native && filter.IsKeyOrder(req.Schema, req.OrderBy, true)
	if inKeyOrder && !c.collection.Storage().RepeatsKeys {
		return c.streamPages(ctx, req, &records, yield)
	}
	if err := c.query(ctx, returning, req); err != nil {
		return err
	}
	return records.each(yield)
}

// streamPages reads the collection's last key after the first page, and stops there. Otherwise entities
// that yield adds could keep the stream going for ever. The last key is tested in Go, so that the pages
// share a prepared statement with Page, unless only the database can compare the key.
func (c *call) streamPages(ctx context.Context, req adapters.QueryRequest, records *spool, yield adapters.Yield) error {
	var end []adapters.Value
	checksEnd := false
	for limit, sent := req.Limit, 0; limit == 0 || sent < limit; sent += streamPage {
		if req.Limit = streamPage; limit > 0 {
			req.Limit = min(streamPage, limit-sent)
		}
		if err := c.query(ctx, returning, req); err != nil {
			return err
		}
		full := records.count == streamPage
		if full && end == nil {
			var err error
			if end, err = c.peek(ctx, filter.Backwards(req)); err != nil {
				return err
			}
			if slices.ContainsFunc(end, adapters.Value.IsNull) {
				return errNullKey
			}
			if checksEnd = end == nil || !filter.HasNativeKey(req.Schema) && !slices.ContainsFunc(end, filter.MaySortAsNumber); !checksEnd {
				bound := filter.NotPast(req.OrderBy[:req.Schema.KeyColumns], end)
				req.Where = adapters.Condition{Op: query.OpAnd, Conditions: []adapters.Condition{req.Where, bound}}
			}
		}
		seen := 0
		err := records.each(func(record adapters.Record) error {
			if sent > 0 && checksEnd && end != nil && filter.IsPast(req.Schema, req.OrderBy, record, end) {
				return errStreamEnds
			}
			if seen++; seen == streamPage {
				last := filter.Place(req.OrderBy, record)
				if err := filter.CheckAdvance(req.After, last); err != nil {
					return err
				}
				req.After, req.Offset = last, 0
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
