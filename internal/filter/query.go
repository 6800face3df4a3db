package filter

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/query"
)

// Compile checks all of a query before anything runs.
func Compile(c *collection.Collection, report *capabilities.Report, q query.Query) (req adapters.QueryRequest, err error) {
	req = adapters.QueryRequest{Schema: c.Schema, Limit: q.Limit, SkipLocked: q.SkipLocked}
	if q.Limit < 0 {
		return req, errs.Invalidf("Limit is %d; it cannot be negative", q.Limit)
	}
	if q.Offset < 0 {
		return req, errs.Invalidf("Offset is %d; it cannot be negative", q.Offset)
	}
	if q.SkipLocked && !report.SkipLocked {
		return req, errs.Lacks(*report, "the query", capabilities.SkipLocked)
	}
	if req.Where, err = ForRead(c, q.Where); err != nil {
		return req, err
	}
	for _, order := range q.OrderBy {
		column, err := c.Mapping.Column(order.Column)
		if err != nil {
			return req, err
		}
		if field := &c.Schema.Columns[column]; field.Kind == adapters.KindJSON && !field.Address {
			return req, errs.Invalidf("column %s holds JSON or an array, which has no order", order.Column)
		}
		req.OrderBy = thenBy(req.OrderBy, adapters.Order{Column: column, Descending: order.Descending})
	}
	req.OrderBy = WithKeyOrder(c.Schema, req.OrderBy)
	if q.After == "" {
		req.Offset = q.Offset
	} else {
		req.After, err = decodeCursor(c.Schema, req.OrderBy, q.After)
	}
	return req, err
}

// WithKeyOrder lets the key break the ordering's ties.
func WithKeyOrder(schema *adapters.Schema, ordering []adapters.Order) []adapters.Order {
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
