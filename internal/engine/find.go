package engine

import (
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/query"
)

// Find decodes each entity that the query selects into a struct from next.
func (c *Collection) Find(ctx context.Context, q query.Query, next func() any) error {
	r := c.newRead("find")
	req, err := c.compileQuery(q)
	if err == nil {
		req.Yield = func(record adapters.Record) error { return r.decode(record, next()) }
		err = r.query(ctx, req)
	}
	return r.finish(ctx, r.word(nil, err))
}

// Page is Find that also returns the cursor of the following page, if there is one.
func (c *Collection) Page(ctx context.Context, q query.Query, next func() any) (query.Cursor, error) {
	r := c.newRead("page")
	cursor, err := r.page(ctx, q, next)
	return cursor, r.finish(ctx, r.word(nil, err))
}

func (r *read) page(ctx context.Context, q query.Query, next func() any) (query.Cursor, error) {
	c := r.collection
	req, err := c.compileQuery(q)
	if err != nil {
		return "", err
	}
	// One record more tells whether a page follows. In a transaction that would
	// lock a row that is not returned, so a second query looks for it.
	inTransaction := r.engine.scopeOf(ctx) != nil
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
			last = place(req.OrderBy, record)
		}
		return r.decode(record, next())
	}
	if err := r.query(ctx, req); err != nil {
		return "", err
	}
	if err := checkAdvance(req.After, last); err != nil {
		return "", err
	}
	if inTransaction && last != nil {
		req.After = last
		following, err := r.peek(ctx, req)
		if err != nil {
			return "", err
		}
		more = following != nil
	}
	if !more {
		return "", nil
	}
	return c.encodeCursor(req.OrderBy, last), nil
}

// Count returns the number of entities that match.
func (c *Collection) Count(ctx context.Context, filter query.Filter) (count int, err error) {
	r := c.newRead("count")
	condition, err := c.compileFilter(filter, true)
	if err == nil {
		err = r.run(ctx, readNoEntity, func(session adapters.Session) (err error) {
			count, err = querierOf(session).Count(ctx, adapters.QueryRequest{Schema: c.schema, Where: condition, LockTimeout: r.lockTimeout})
			if err == nil && r.tx != nil {
				err = r.tx.noteCount(ctx, session, c, adapters.QueryRequest{Where: condition, LockTimeout: r.lockTimeout}, count)
			}
			return err
		})
	}
	if err != nil {
		count = 0
	}
	return count, r.finish(ctx, r.word(nil, err))
}

// query runs a request whose records are returned to the application.
func (r *read) query(ctx context.Context, req adapters.QueryRequest) error {
	mode := readEntities
	if req.SkipLocked {
		mode = readClaiming
	}
	return r.run(ctx, mode, func(session adapters.Session) error {
		req.Lock, req.LockTimeout = r.lock, r.lockTimeout
		return r.ask(ctx, session, req)
	})
}

func (r *read) ask(ctx context.Context, session adapters.Session, req adapters.QueryRequest) error {
	if r.tx != nil {
		return r.tx.queryNotingAbsence(ctx, session, r.collection, req)
	}
	return querierOf(session).Query(ctx, req)
}

// peek returns the place of the request's first record, or nil, and locks nothing.
func (r *read) peek(ctx context.Context, req adapters.QueryRequest) (first []adapters.Value, err error) {
	err = r.run(ctx, readNoEntity, func(session adapters.Session) error {
		req.Limit, req.SkipLocked, req.LockTimeout = 1, false, r.lockTimeout
		req.Yield = func(record adapters.Record) error {
			first = place(req.OrderBy, record)
			return nil
		}
		return r.ask(ctx, session, req)
	})
	return first, err
}

// compileQuery checks all of a query before anything runs.
func (c *Collection) compileQuery(q query.Query) (req adapters.QueryRequest, err error) {
	req = adapters.QueryRequest{Schema: c.schema, Limit: q.Limit, SkipLocked: q.SkipLocked}
	if q.Limit < 0 {
		return req, invalidf("Limit is %d; it cannot be negative", q.Limit)
	}
	if q.SkipLocked && !c.engine.report.SkipLocked {
		return req, c.engine.lacks("the query", capabilities.SkipLocked)
	}
	if req.Where, err = c.compileFilter(q.Where, true); err != nil {
		return req, err
	}
	for _, order := range q.OrderBy {
		column, err := c.mapping.Column(order.Column)
		if err != nil {
			return req, err
		}
		if c.schema.Columns[column].Kind == adapters.KindJSON {
			return req, invalidf("column %s holds JSON, which has no order", order.Column)
		}
		req.OrderBy = thenBy(req.OrderBy, adapters.Order{Column: column, Descending: order.Descending})
	}
	req.OrderBy = withKeyOrder(c.schema, req.OrderBy)
	if q.After != "" {
		req.After, err = c.decodeCursor(req.OrderBy, q.After)
	}
	return req, err
}

// withKeyOrder lets the key break the ordering's ties.
func withKeyOrder(schema *adapters.Schema, ordering []adapters.Order) []adapters.Order {
	for column := range schema.KeyColumns {
		ordering = thenBy(ordering, adapters.Order{Column: column})
	}
	return ordering
}

// thenBy extends an ordering, unless it has the column already.
func thenBy(ordering []adapters.Order, order adapters.Order) []adapters.Order {
	if slices.ContainsFunc(ordering, func(o adapters.Order) bool { return o.Column == order.Column }) {
		return ordering
	}
	return append(ordering, order)
}
