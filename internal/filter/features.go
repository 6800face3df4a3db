package filter

import (
	"context"
	"math"

	"github.com/repokit/repokit/adapters"
)

// Offers reports whether a session does some work of a query itself.
func Offers(session adapters.Session, feature adapters.QueryFeatures) bool {
	querier, ok := session.(adapters.ExtendedQuerier)
	return ok && querier.QueryFeatures()&feature == feature
}

// Query runs a request on a session, and does what the session does not offer.
func Query(ctx context.Context, session adapters.Session, req adapters.QueryRequest) error {
	switch _, queries := session.(adapters.Querier); {
	case !queries: // the scanner does it all
	case req.Offset > 0 && !Offers(session, adapters.QueryOffset):
		req = withoutOffset(req)
	case req.Sum != nil && !Offers(session, adapters.QuerySum):
		req = WithoutSum(req)
	}
	return Querier(session).Query(ctx, req)
}

// withoutOffset returns a request that also reads the records to be skipped, and drops them.
func withoutOffset(req adapters.QueryRequest) adapters.QueryRequest {
	skip, yield := req.Offset, req.Yield
	if req.Limit > 0 && req.Limit <= math.MaxInt-skip {
		req.Limit += skip
	} else {
		req.Limit = 0
	}
	req.Offset, req.Yield = 0, func(record adapters.Record) error {
		if skip > 0 {
			skip--
			return nil
		}
		return yield(record)
	}
	return req
}

// WithoutSum returns a request that reads whole records, in key order. If req asks for a sum, its Yield gets their terms.
func WithoutSum(req adapters.QueryRequest) adapters.QueryRequest {
	if req.OrderBy = WithKeyOrder(req.Schema, nil); req.Sum == nil {
		return req
	}
	schema, summed, yield := req.Schema, *req.Sum, req.Yield
	req.Sum, req.Yield = nil, func(record adapters.Record) error {
		if schema.Columns[summed].Decimal {
			if err := checkDecimals(schema, []int{summed}, record); err != nil {
				return err
			}
		}
		return yield(record[summed : summed+1])
	}
	return req
}
