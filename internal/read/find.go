package read

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/query"
)

// Find decodes each entity that the query selects into a struct from next.
func (r *Reader) Find(ctx context.Context, q query.Query, next func() any) error {
	c := r.newCall("find")
	req, err := filter.Compile(r.collection, &r.backend.Report, q)
	if err == nil {
		req.Yield = func(record adapters.Record) error { return c.decode(record, next()) }
		err = c.query(ctx, returning, req)
	}
	return c.Finish(ctx, c.Word(nil, err))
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
		req.After = last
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

// Count returns the number of entities that match.
func (r *Reader) Count(ctx context.Context, where query.Filter) (int, error) {
	c := r.newCall("count")
	count, err := c.count(ctx, where)
	if err != nil {
		count = 0
	}
	return count, c.Finish(ctx, c.Word(nil, err))
}

func (c *call) count(ctx context.Context, where query.Filter) (count int, err error) {
	condition, err := filter.ForRead(c.collection, where)
	if err != nil {
		return 0, err
	}
	access, err := c.enter(ctx, counting)
	if err != nil {
		return 0, err
	}
	defer c.leave(&err)
	req := adapters.QueryRequest{Schema: c.collection.Schema, Where: condition}
	switch r := c.reading(counting); {
	case !c.locksRows(access):
	case r.Payment: // the rows must go on matching, and only a query can lock them
		req.OrderBy, req.Yield = filter.WithKeyOrder(req.Schema, nil), func(adapters.Record) error {
			count++
			return nil
		}
		err = c.runQuery(ctx, counting, access, req)
		return count, err
	default:
		if err := c.Locks.Ask(ctx, &c.Call, r, &req.Where); err != nil {
			return 0, err
		}
		access = backend.Read
	}
	req.LockTimeout = c.Locks.Limit()
	err = c.Use(ctx, access, func(session adapters.Session) (err error) {
		count, err = c.scope.Absence().Count(ctx, session, c.collection, req)
		return err
	})
	return count, err
}
