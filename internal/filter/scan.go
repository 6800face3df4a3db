package filter

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
)

// scanner filters, sorts and counts where a session cannot.
type scanner struct{ session adapters.Session }

// Querier returns what answers queries on a session: the session itself, as far as it can.
func Querier(session adapters.Session) adapters.Querier {
	querier, ok := session.(adapters.Querier)
	switch {
	case !ok:
		return scanner{session}
	case !Offers(session, adapters.QueryFold|adapters.QueryHas|adapters.QueryAddress):
		return partialQuerier{querier, scanner{session}}
	}
	return querier
}

var errEnough = errors.New("enough records")

// InStoredOrder yields records in the order of their keys' values, which for a decimal is
// that of its text. They include all that match the request's filter, and are locked as it asks.
func InStoredOrder(ctx context.Context, session adapters.Session, req adapters.QueryRequest, yield adapters.Yield) error {
	var after []adapters.Value
	if req.After != nil && IsKeyOrder(req.Schema, req.OrderBy, false) {
		after = req.After[:req.Schema.KeyColumns]
	}
	querier, ok := session.(adapters.Querier)
	if !ok {
		return session.Scan(ctx, adapters.ScanRequest{Schema: req.Schema, After: after, LockTimeout: req.LockTimeout, Yield: yield})
	}
	return querier.Query(ctx, adapters.QueryRequest{
		Schema: req.Schema, Where: widen(session, req.Where), OrderBy: WithKeyOrder(req.Schema, nil), After: after,
		Lock: req.Lock, LockTimeout: req.LockTimeout, Yield: yield,
	})
}

// matches yields the records that the request selects.
func (s scanner) matches(ctx context.Context, req adapters.QueryRequest, yield adapters.Yield) error {
	if HasSQL(req.Where) {
		return errNoFragments
	}
	if req.Schema.NativeComparison {
		return errNoNative
	}
	filtered, sorted := decimalsIn(req.Where), decimalsAmong(req.Schema, req.OrderBy)
	return InStoredOrder(ctx, s.session, req, func(record adapters.Record) error {
		if err := checkDecimals(req.Schema, filtered, record); err != nil {
			return err
		}
		if !req.Where.Match(record) || req.After != nil && !IsPast(req.Schema, req.OrderBy, record, req.After) {
			return ctx.Err()
		}
		if err := checkDecimals(req.Schema, sorted, record); err != nil {
			return err
		}
		return yield(record)
	})
}

func (s scanner) Count(ctx context.Context, req adapters.QueryRequest) (count int, err error) {
	err = s.matches(ctx, req, func(adapters.Record) error {
		count++
		return nil
	})
	return count, err
}

func (s scanner) Query(ctx context.Context, req adapters.QueryRequest) error {
	if req.Sum != nil { // it needs no order, so nothing is held in memory
		req = WithoutSum(req)
		return s.matches(ctx, req, req.Yield)
	}
	if req.Offset > 0 {
		req = withoutOffset(req)
	}
	if !IsKeyOrder(req.Schema, req.OrderBy, false) {
		return s.sorted(ctx, req)
	}
	count := 0
	err := s.matches(ctx, req, func(record adapters.Record) error {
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
		slices.SortFunc(best, func(a, b adapters.Record) int { return compareRecords(req.Schema, req.OrderBy, a, b) })
		if req.Limit > 0 && len(best) >= req.Limit {
			best, worst = best[:req.Limit], best[req.Limit-1]
		}
	}
	err := s.matches(ctx, req, func(record adapters.Record) error {
		if worst == nil || compareRecords(req.Schema, req.OrderBy, record, worst) < 0 {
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
