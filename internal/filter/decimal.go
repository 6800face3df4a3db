package filter

import (
	"context"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/query"
)

func comparesDecimals(session adapters.Session) bool {
	_, compares := session.(adapters.DecimalComparer)
	return compares
}

// comparesNumbers reports whether a filter looks at a decimal's number, and not at its text.
func comparesNumbers(schema *adapters.Schema, column int, op query.Op) bool {
	return schema.Columns[column].Decimal && op != query.OpHasPrefix && op != query.OpContains
}

func hasDecimals(c adapters.Condition) bool {
	return c.Decimal || slices.ContainsFunc(c.Conditions, hasDecimals)
}

// decimalsIn returns the columns that a condition compares as numbers.
func decimalsIn(c adapters.Condition) (columns []int) {
	if c.Decimal {
		return []int{c.Column}
	}
	for _, operand := range c.Conditions {
		columns = append(columns, decimalsIn(operand)...)
	}
	slices.Sort(columns)
	return slices.Compact(columns)
}

// decimalsAmong returns the columns that an ordering compares as numbers.
func decimalsAmong(schema *adapters.Schema, ordering []adapters.Order) (columns []int) {
	for _, order := range ordering {
		if schema.Columns[order.Column].Decimal {
			columns = append(columns, order.Column)
		}
	}
	return columns
}

// checkDecimals refuses a record that has no number in a column where one is to be compared.
func checkDecimals(schema *adapters.Schema, columns []int, record adapters.Record) error {
	for _, i := range columns {
		if v := record[i]; !v.IsNull() && !decimal.Valid(v.Text()) {
			return fmt.Errorf("%w: column %q holds no decimal number: %.60q, in the record with key %v",
				contracts.ErrSchema, schema.Columns[i].Name, v.Text(), schema.Key(record))
		}
	}
	return nil
}

// withoutDecimals returns a condition that compares no decimal, and holds wherever c does.
func withoutDecimals(c adapters.Condition) adapters.Condition {
	switch {
	case !hasDecimals(c):
		return c
	case c.Op != query.OpAnd && c.Op != query.OpOr:
		return adapters.Condition{Op: query.OpAll}
	}
	wider := adapters.Condition{Op: c.Op}
	for _, operand := range c.Conditions {
		wider.Conditions = append(wider.Conditions, withoutDecimals(operand))
	}
	return wider
}

// textQuerier wraps a querier that may compare decimals as text. It answers queries on decimals in memory.
type textQuerier struct {
	own     adapters.Querier
	scanner scanner
}

func (q textQuerier) Count(ctx context.Context, req adapters.QueryRequest) (int, error) {
	if hasDecimals(req.Where) {
		return q.scanner.Count(ctx, req)
	}
	return q.own.Count(ctx, req)
}

func (q textQuerier) Query(ctx context.Context, req adapters.QueryRequest) error {
	switch {
	case !hasDecimals(req.Where) && decimalsAmong(req.Schema, req.OrderBy) == nil:
		return q.own.Query(ctx, req)
	case req.SkipLocked: // the scanner would claim every row that it looks at
		return fmt.Errorf("%w: the adapter cannot compare decimals in a query with SkipLocked", contracts.ErrNotSupported)
	}
	return q.scanner.Query(ctx, req)
}

// Guard returns a condition that a write can check, given a record that matches. An adapter
// that may compare decimals as text is asked only whether they are still as in that record.
func Guard(session adapters.Session, where *adapters.Condition, record adapters.Record) *adapters.Condition {
	if comparesDecimals(session) || !hasDecimals(*where) {
		return where
	}
	guard := adapters.Condition{Op: query.OpAnd}
	var settle func(adapters.Condition) adapters.Condition
	settle = func(test adapters.Condition) adapters.Condition {
		if !test.Decimal {
			test.Conditions = slices.Clone(test.Conditions)
			for i, operand := range test.Conditions {
				test.Conditions[i] = settle(operand)
			}
			return test
		}
		unchanged := adapters.Condition{Op: query.OpIsNull, Column: test.Column}
		if v := record[test.Column]; !v.IsNull() {
			unchanged.Op, unchanged.Values = query.OpEq, []adapters.Value{v}
		}
		if guard.Conditions = append(guard.Conditions, unchanged); test.Match(record) {
			return adapters.Condition{Op: query.OpAll}
		}
		return adapters.Condition{Op: query.OpOr}
	}
	settled := settle(*where)
	guard.Conditions = append(guard.Conditions, settled)
	return &guard
}
