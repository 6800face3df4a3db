package read

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/query"
)

// Find decodes each entity that the query selects into a struct from next.
func (r *Reader) Find(ctx context.Context, q query.Query, next func() any) error {
	c := r.newCall("find")
	return c.Finish(ctx, c.Word(nil, c.find(ctx, q, next)))
}

// First returns the first entity that the query selects.
func (r *Reader) First(ctx context.Context, q query.Query) (entity any, err error) {
	c := r.newCall("first")
	if q.Limit >= 0 {
		q.Limit = 1
	}
	err = c.find(ctx, q, func() any {
		entity = r.collection.Mapping.New()
		return entity
	})
	if err == nil && entity == nil {
		err = contracts.ErrNotFound
	}
	return entity, c.Finish(ctx, c.Word(nil, err))
}

func (c *call) find(ctx context.Context, q query.Query, next func() any) error {
	req, err := filter.Compile(c.collection, &c.Backend.Report, q)
	if err != nil {
		return err
	}
	req.Yield = func(record adapters.Record) error { return c.decode(record, next()) }
	return c.query(ctx, returning, req)
}

// Page is Find that also returns the cursor of the following page, if there is one.
func (r *Reader) Page(ctx context.Context, q query.Query, next func() any) (query.Cursor, error) {
	c := r.newCall("page")
	cursor, err := c.page(ctx, q, next)
	return cursor, c.Finish(ctx, c.Word(nil, err))
}

func (c *call) page(ctx context.Context, q query.Query, next func() any) (query.Cursor, error) {
	req, err := filter.Compile(c.collection, &c.Backend.Report, q)
	if err != nil {
		return "", err
	}
	if q.Limit > 0 && c.collection.Storage().RepeatsKeys {
		return c.pageWithTies(ctx, req, next)
	}
	// One record more tells whether a page follows. In a transaction that would
	// lock a row that is not returned, so a second query looks for it.
	inTransaction := txn.Of(ctx, c.Backend) != nil
	if q.Limit > 0 && !inTransaction {
		req.Limit = max(q.Limit+1, 0)
	}
	var last []adapters.Value
	count, more := 0, false
	req.Yield = func(record adapters.Record) error {
		if count++; q.Limit > 0 && count > q.Limit {
			more = true
			return nil
		}
		if count == q.Limit {
			last = filter.Place(req.OrderBy, record)
		}
		return c.decode(record, next())
	}
	if err := c.query(ctx, returning, req); err != nil {
		return "", err
	}
	if err := filter.CheckAdvance(req.After, last); err != nil {
		return "", err
	}
	if inTransaction && last != nil {
		req.After, req.Offset = last, 0
		following, err := c.peek(ctx, req)
		if err != nil {
			return "", err
		}
		more = following != nil
	}
	if !more {
		return "", nil
	}
	return filter.Cursor(req.Schema, req.OrderBy, last), nil
}
