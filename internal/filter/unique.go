package filter

import (
	"context"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/decimal"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/query"
)

// The built-in SQL adapters know of unique indexes that a struct does not declare, and of
// those that compare in their own way or leave rows out. Any other has just the schema's.
type (
	uniqueKnower interface {
		HasUniqueIndex(schema *adapters.Schema, columns []int) bool
		UniqueTexts(schema *adapters.Schema, record adapters.Record) []string
	}
	holderFinder interface {
		FindHolders(ctx context.Context, req adapters.QueryRequest, columns []int, records, holders []adapters.Record) error
	}
)

// UniqueColumns returns the columns of a unique index, or of the key, in the schema's order.
func UniqueColumns(adapter adapters.Adapter, c *collection.Collection, names []string) ([]int, error) {
	columns := make([]int, len(names))
	for i, name := range names {
		var err error
		if columns[i], err = c.Mapping.Column(name); err != nil {
			return nil, err
		}
	}
	slices.Sort(columns)
	declared := func(index adapters.Index) bool {
		return index.Unique && slices.Equal(slices.Sorted(slices.Values(index.Columns)), columns)
	}
	knower, knows := adapter.(uniqueKnower)
	if len(columns) > 0 && (isKey(c.Schema, columns) || slices.ContainsFunc(c.Schema.Indexes, declared) || knows && knower.HasUniqueIndex(c.Schema, columns)) {
		return columns, nil
	}
	return nil, errs.Invalidf(`no unique index has exactly the columns (%s); tag them repo:"unique"`, strings.Join(names, ", "))
}

// IsExactKey reports whether some columns, in order, are those of the key, and
// no index can take another key for the same. One that ignores letter case does.
func IsExactKey(adapter adapters.Adapter, schema *adapters.Schema, columns []int) bool {
	_, knows := adapter.(uniqueKnower)
	return isKey(schema, columns) && (!knows || !slices.ContainsFunc(columns, func(i int) bool { return schema.Columns[i].Kind == adapters.KindText }))
}

// UniqueTexts returns a text, or "", for each unique index that the adapter knows of. Records that share one may collide.
func UniqueTexts(adapter adapters.Adapter, schema *adapters.Schema, record adapters.Record) []string {
	if knower, knows := adapter.(uniqueKnower); knows {
		return knower.UniqueTexts(schema, record)
	}
	return nil
}

func isKey(schema *adapters.Schema, columns []int) bool {
	for i, column := range columns {
		if column != i {
			return false
		}
	}
	return len(columns) == schema.KeyColumns
}

// UniqueValue returns a text that is the same for records with equal values in some columns.
// It is empty if one is NULL, since such a record collides with none.
func UniqueValue(schema *adapters.Schema, columns []int, record adapters.Record) string {
	var text []byte
	for _, i := range columns {
		if record[i].IsNull() {
			return ""
		}
		text = adapters.AppendValues(text, comparand(schema, i, record[i]))
	}
	return string(text)
}

func comparand(schema *adapters.Schema, column int, v adapters.Value) adapters.Value {
	switch {
	case !schema.Columns[column].Decimal:
		return v
	case v.Kind() == adapters.KindBytes:
		return adapters.Bytes([]byte(decimal.Canonical(v.Text())))
	}
	return adapters.Text(decimal.Canonical(v.Text()))
}

// SameValues returns the condition that a record has the values of one of some others in some columns, and none of them is NULL.
func SameValues(schema *adapters.Schema, columns []int, records ...adapters.Record) adapters.Condition {
	anyOf := adapters.Condition{Op: query.OpOr}
	for _, record := range records {
		if slices.ContainsFunc(columns, func(i int) bool { return record[i].IsNull() }) {
			continue
		}
		all := adapters.Condition{Op: query.OpAnd}
		for _, i := range columns {
			all.Conditions = append(all.Conditions, adapters.Condition{
				Op: query.OpEq, Column: i, Values: []adapters.Value{comparand(schema, i, record[i])}, Decimal: schema.Columns[i].Decimal,
			})
		}
		anyOf.Conditions = append(anyOf.Conditions, all)
	}
	return anyOf
}

// Holders returns for each record the stored one with which it would collide in the unique index
// over some columns, or nil. Of the request it reads Schema, Lock and LockTimeout.
func Holders(ctx context.Context, session adapters.Session, req adapters.QueryRequest, columns []int, records []adapters.Record) ([]adapters.Record, error) {
	holders := make([]adapters.Record, len(records))
	if finder, ok := session.(holderFinder); ok {
		return holders, finder.FindHolders(ctx, req, columns, records, holders)
	}
	wanted, lists := map[string][]int{}, make([][]adapters.Value, len(columns))
	for n, record := range records {
		if value := UniqueValue(req.Schema, columns, record); value != "" {
			wanted[value] = append(wanted[value], n)
			for i, column := range columns {
				lists[i] = append(lists[i], comparand(req.Schema, column, record[column]))
			}
		}
	}
	if len(wanted) == 0 {
		return holders, nil
	}
	// A list for each column is quick to test, and what it lets through besides is not wanted.
	req.Where, req.OrderBy = adapters.Condition{Op: query.OpAnd}, WithKeyOrder(req.Schema, nil)
	for i, column := range columns {
		slices.SortFunc(lists[i], adapters.Value.Compare)
		req.Where.Conditions = append(req.Where.Conditions,
			adapters.Condition{Op: query.OpIn, Column: column, Values: slices.Compact(lists[i]), Decimal: req.Schema.Columns[column].Decimal})
	}
	req.Yield = func(stored adapters.Record) error {
		for _, n := range wanted[UniqueValue(req.Schema, columns, stored)] {
			holders[n] = slices.Clone(stored)
		}
		return nil
	}
	return holders, Querier(session).Query(ctx, req)
}
