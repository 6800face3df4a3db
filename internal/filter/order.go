package filter

import (
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/address"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/query"
)

// Place returns the values that fix a record's place in an ordering.
func Place(ordering []adapters.Order, record adapters.Record) []adapters.Value {
	values := make([]adapters.Value, len(ordering))
	for i, order := range ordering {
		values[i] = record[order.Column]
	}
	return values
}

// CheckAdvance stops paging that would go on for ever, because the database orders a column otherwise than it reads.
func CheckAdvance(from, to []adapters.Value) error {
	if to != nil && slices.Equal(from, to) {
		return fmt.Errorf("%w: paging cannot get past %v, which the table stores in another form", contracts.ErrSchema, to)
	}
	return nil
}

// IsPast reports whether a record comes after a place.
func IsPast(schema *adapters.Schema, ordering []adapters.Order, record adapters.Record, place []adapters.Value) bool {
	for i, order := range ordering {
		if c := compareBy(schema, order, record[order.Column], place[i]); c != 0 {
			return c > 0
		}
	}
	return false
}

// MaySortAsNumber reports whether only the adapter can place a value: text on a numeric column compares as a number.
func MaySortAsNumber(v adapters.Value) bool {
	return (v.Kind() == adapters.KindText || v.Kind() == adapters.KindBytes) && decimal.Valid(v.Text())
}

// NotPast returns the condition that a record is not past a place, in an ordering whose columns are never NULL.
func NotPast(ordering []adapters.Order, place []adapters.Value) (bound adapters.Condition) {
	for i, order := range slices.Backward(ordering) {
		before := adapters.Condition{Op: query.OpLt, Column: order.Column, Values: place[i : i+1]}
		notPast := adapters.Condition{Op: query.OpLe, Column: order.Column, Values: place[i : i+1]}
		if order.Descending {
			before.Op, notPast.Op = query.OpGt, query.OpGe
		}
		if i == len(ordering)-1 {
			bound = notPast
			continue
		}
		rest := adapters.Condition{Op: query.OpOr, Conditions: []adapters.Condition{before, bound}}
		bound = adapters.Condition{Op: query.OpAnd, Conditions: []adapters.Condition{notPast, rest}}
	}
	return bound
}

func compareRecords(schema *adapters.Schema, ordering []adapters.Order, a, b adapters.Record) int {
	for _, order := range ordering {
		if c := compareBy(schema, order, a[order.Column], b[order.Column]); c != 0 {
			return c
		}
	}
	return 0
}

func compareBy(schema *adapters.Schema, order adapters.Order, a, b adapters.Value) int {
	if order.Descending {
		a, b = b, a
	}
	switch column := &schema.Columns[order.Column]; {
	case a.IsNull() || b.IsNull():
	case column.Decimal:
		return decimal.Compare(a.Text(), b.Text())
	case column.Address:
		return address.Compare(a.Text(), b.Text())
	}
	return a.Compare(b)
}

// IsKeyOrder reports whether an ordering is that in which keys are stored, in the given direction.
func IsKeyOrder(schema *adapters.Schema, ordering []adapters.Order, descending bool) bool {
	for column, order := range ordering[:schema.KeyColumns] {
		if order != (adapters.Order{Column: column, Descending: descending}) || schema.Columns[column].Decimal || schema.Columns[column].Address {
			return false
		}
	}
	return true
}

// Backwards returns a request for the whole collection, in the opposite order.
func Backwards(req adapters.QueryRequest) adapters.QueryRequest {
	ordering := slices.Clone(req.OrderBy)
	for i := range ordering {
		ordering[i].Descending = !ordering[i].Descending
	}
	return adapters.QueryRequest{Schema: req.Schema, Where: adapters.Condition{Op: query.OpAll}, OrderBy: ordering}
}
