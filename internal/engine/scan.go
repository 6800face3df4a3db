package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
)

// scanner filters, sorts and counts for a session that can only scan.
type scanner struct{ session adapters.Session }

func querierOf(session adapters.Session) adapters.Querier {
	if querier, ok := session.(adapters.Querier); ok {
		return querier
	}
	return scanner{session}
}

var errEnough = errors.New("enough records")

// matches yields, in key order from after on, the records that the request selects.
func (s scanner) matches(ctx context.Context, req adapters.QueryRequest, after adapters.Key, yield adapters.Yield) error {
	return s.session.Scan(ctx, adapters.ScanRequest{
		Schema: req.Schema, After: after, LockTimeout: req.LockTimeout,
		Yield: func(record adapters.Record) error {
			if !req.Where.Match(record) || req.After != nil && !isPast(req.OrderBy, record, req.After) {
				return ctx.Err()
			}
			return yield(record)
		},
	})
}

func (s scanner) Count(ctx context.Context, req adapters.QueryRequest) (count int, err error) {
	err = s.matches(ctx, req, nil, func(adapters.Record) error {
		count++
		return nil
	})
	return count, err
}

func (s scanner) Query(ctx context.Context, req adapters.QueryRequest) error {
	if !isKeyOrder(req.Schema, req.OrderBy, false) {
		return s.sorted(ctx, req)
	}
	var after adapters.Key
	if req.After != nil {
		after = req.After[:req.Schema.KeyColumns]
	}
	count := 0
	err := s.matches(ctx, req, after, func(record adapters.Record) error {
		if err := req.Yield(record); err != nil {
			return err
		}
		if count++; count == req.Limit {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// sorted collects the matches and sorts them. With a limit, it holds at most twice as many.
func (s scanner) sorted(ctx context.Context, req adapters.QueryRequest) error {
	var best []adapters.Record
	var worst adapters.Record // the last of a full selection
	trim := func() {
		slices.SortFunc(best, func(a, b adapters.Record) int { return compareRecords(req.OrderBy, a, b) })
		if req.Limit > 0 && len(best) >= req.Limit {
			best, worst = best[:req.Limit], best[req.Limit-1]
		}
	}
	err := s.matches(ctx, req, nil, func(record adapters.Record) error {
		if worst == nil || compareRecords(req.OrderBy, record, worst) < 0 {
			if best = append(best, slices.Clone(record)); req.Limit > 0 && len(best)/2 >= req.Limit {
				trim()
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	trim()
	for _, record := range best {
		if err := req.Yield(record); err != nil {
			return err
		}
	}
	return nil
}
