package filter

import (
	"context"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// knows reports whether a session may be given a condition's own test, whatever its operands are.
func knows(session adapters.Session, test adapters.Condition) bool {
	switch test.Op {
	case query.OpEqFold, query.OpContainsFold:
		return Offers(session, adapters.QueryFold)
	case query.OpHas:
		return Offers(session, adapters.QueryHas)
	case query.OpSQL:
		return Offers(session, adapters.QuerySQL)
	default:
		if len(test.Values) > 0 && test.Values[0].Kind() == adapters.KindJSON {
			return Offers(session, adapters.QueryAddress)
		}
		return !test.Decimal || comparesDecimals(session)
	}
}

// canSort reports whether a session sorts by a request's columns as the engine does.
func canSort(session adapters.Session, req adapters.QueryRequest) bool {
	return !slices.ContainsFunc(req.OrderBy, func(order adapters.Order) bool {
		column := &req.Schema.Columns[order.Column]
		return column.Decimal && !comparesDecimals(session) || column.Address && !Offers(session, adapters.QueryAddress)
	})
}

func knowsAll(session adapters.Session, c adapters.Condition) bool {
	return knows(session, c) && !slices.ContainsFunc(c.Conditions, func(operand adapters.Condition) bool { return !knowsAll(session, operand) })
}

// widen returns a condition that the session knows, and that holds wherever c does.
func widen(session adapters.Session, c adapters.Condition) adapters.Condition {
	switch {
	case knowsAll(session, c):
		return c
	case c.Op != query.OpAnd && c.Op != query.OpOr:
		return adapters.Condition{Op: query.OpAll}
	}
	wider := adapters.Condition{Op: c.Op}
	for _, operand := range c.Conditions {
		wider.Conditions = append(wider.Conditions, widen(session, operand))
	}
	return wider
}

// partialQuerier wraps a querier that does not know every test, or may sort decimals or addresses as text. It answers such queries in memory.
type partialQuerier struct {
	own     adapters.Querier
	scanner scanner
}

func (q partialQuerier) Count(ctx context.Context, req adapters.QueryRequest) (int, error) {
	if knowsAll(q.scanner.session, req.Where) {
		return q.own.Count(ctx, req)
	}
	return q.scanner.Count(ctx, req)
}

func (q partialQuerier) Query(ctx context.Context, req adapters.QueryRequest) error {
	switch session := q.scanner.session; {
	case knowsAll(session, req.Where) && canSort(session, req):
		return q.own.Query(ctx, req)
	case req.SkipLocked: // the scanner would claim every row that it looks at
		return fmt.Errorf("%w: SkipLocked with a filter or an order that the adapter leaves to repokit, such as EqFold, Has or a decimal",
			contracts.ErrNotSupported)
	}
	return q.scanner.Query(ctx, req)
}

// Guard returns a condition that a write can check, given a record that matches. In place of
// a test that it does not know, an adapter is asked whether the column is still as in that record.
func Guard(session adapters.Session, where *adapters.Condition, record adapters.Record) *adapters.Condition {
	if knowsAll(session, *where) {
		return where
	}
	guard := adapters.Condition{Op: query.OpAnd}
	var settle func(adapters.Condition) adapters.Condition
	settle = func(test adapters.Condition) adapters.Condition {
		if knows(session, test) {
			test.Conditions = slices.Clone(test.Conditions)
			for i, operand := range test.Conditions {
				test.Conditions[i] = settle(operand)
			}
			return test
		}
		if guard.Conditions = append(guard.Conditions, Holds(test.Column, record[test.Column])); test.Match(record) {
			return adapters.Condition{Op: query.OpAll}
		}
		return adapters.Condition{Op: query.OpOr}
	}
	settled := settle(*where)
	guard.Conditions = append(guard.Conditions, settled)
	return &guard
}
