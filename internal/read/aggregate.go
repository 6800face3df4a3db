package read

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// Count returns the number of entities that match.
func (r *Reader) Count(ctx context.Context, where query.Filter) (int, error) {
	c := r.newCall("count")
	count, err := c.aggregate(ctx, where, adapters.QueryRequest{})
	if err != nil {
		count = 0
	}
	return count, c.Finish(ctx, c.Word(nil, err))
}

// Number is the variable that takes a sum.
type Number interface {
	// Suits returns why it cannot take sums of a column, if it cannot.
	Suits(column *adapters.Column) error
	// Set gives it a decimal number.
	Set(text string) error
}

// Sum adds up a column of the entities that match.
func (r *Reader) Sum(ctx context.Context, column string, where query.Filter, result Number) error {
	c := r.newCall("sum")
	return c.Finish(ctx, c.Word(nil, c.sum(ctx, column, where, result)))
}

func (c *call) sum(ctx context.Context, name string, where query.Filter, result Number) error {
	summed, err := c.collection.Mapping.Column(name)
	if err != nil {
		return err
	}
	column := &c.collection.Schema.Columns[summed]
	total, err := filter.NewTotal(column)
	if err != nil {
		return err
	}
	if err := result.Suits(column); err != nil {
		return err
	}
	if _, err := c.aggregate(ctx, where, adapters.QueryRequest{Sum: &summed, Yield: total.Add}); err != nil {
		return err
	}
	return result.Set(total.Text())
}

// aggregate counts the matches, or yields the terms of their sum if the request has one.
// It returns no entity, so in a transaction it locks only the question, but for a payment.
func (c *call) aggregate(ctx context.Context, where query.Filter, req adapters.QueryRequest) (count int, err error) {
	req.Schema = c.collection.Schema
	if req.Where, err = filter.ForRead(c.collection, where); err != nil {
		return 0, err
	}
	access, err := c.enter(ctx, counting)
	if err != nil {
		return 0, err
	}
	defer c.leave(&err)
	switch r := c.reading(counting); {
	case !c.locksRows(access):
	case r.Payment: // the rows must go on matching, and only a query can lock them
		if req.Sum == nil {
			req.Yield = func(adapters.Record) error {
				count++
				return nil
			}
		}
		err = c.runQuery(ctx, counting, access, filter.WithoutSum(req))
		return count, err
	default:
		if err := c.Locks.Ask(ctx, &c.Call, r, &req.Where); err != nil {
			return 0, err
		}
		access = backend.Read
	}
	req.LockTimeout = c.Locks.Limit()
	err = c.Use(ctx, access, func(session adapters.Session) (err error) {
		if req.Sum != nil {
			return c.scope.Absence().Sum(ctx, session, c.collection, req)
		}
		count, err = c.scope.Absence().Count(ctx, session, c.collection, req)
		return err
	})
	return count, err
}
