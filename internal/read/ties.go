package read

import (
	"context"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/query"
)

// errRepeatedKey is for a collection without a unique index on its key, such as a view.
var errRepeatedKey = fmt.Errorf(`%w: several rows have the key; tag more fields repo:"key"`, contracts.ErrSchema)

// pageWithTies reads a page of a collection whose rows can have one place in the order. A cursor
// cannot point between such rows, so the page ends before them unless it can hold them all.
func (c *call) pageWithTies(ctx context.Context, req adapters.QueryRequest, next func() any) (query.Cursor, error) {
	limit := req.Limit
	req.Limit = max(limit+1, 0)
	var records []adapters.Record
	req.Yield = func(record adapters.Record) error {
		records = append(records, slices.Clone(record))
		return nil
	}
	if err := c.query(ctx, returning, req); err != nil {
		return "", err
	}
	end := len(records)
	if end > limit {
		end = slices.IndexFunc(records, func(record adapters.Record) bool {
			return filter.MayTie(req.Schema, req.OrderBy, record, records[limit])
		})
	}
	for _, record := range records[:min(max(end, 1), len(records))] { // the first one's key may be NULL, which says more
		if err := c.decodeLater(ctx, record, next()); err != nil {
			return "", err
		}
	}
	switch end {
	case len(records):
		return "", nil
	case 0:
		key := c.collection.Mapping.DecodeKey(req.Schema.Key(records[0]))
		return "", c.Word(key, fmt.Errorf("%w, or give a Limit that holds them all", errRepeatedKey))
	}
	last := filter.Place(req.OrderBy, records[end-1])
	if err := filter.CheckAdvance(req.After, last); err != nil {
		return "", err
	}
	return filter.Cursor(req.Schema, req.OrderBy, last), nil
}
