package sqltable

import (
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/query"
)

// ordering is the order of a request's rows, and the place in it after which they start.
type ordering struct {
	table *Table
	by    []adapters.Order // of the columns in table.views.sorted
	after []adapters.Value // nil to start with the first row
	// nullsHigh means that NULL sorts above every value, as it does natively in some databases.
	nullsHigh bool
	// filtered says for each of by whether the request's filter may test that column. It is nil without native comparison.
	filtered []bool
}

func newOrdering(t *Table, req *adapters.QueryRequest) ordering {
	o := ordering{table: t, by: req.OrderBy, after: req.After}
	if t.Schema.NativeComparison {
		o.nullsHigh = t.dialect.NullsLowest(false) != ""
		o.breakNativeTies()
		for _, order := range o.by {
			o.filtered = append(o.filtered, tests(&req.Where, order.Column))
		}
	}
	return o
}

func (o *ordering) column(i int) *Column { return &o.table.views.sorted.Columns[o.by[i].Column] }

func (o *ordering) nullable(i int) bool {
	column, schema := o.by[i].Column, o.table.Schema
	return column >= schema.KeyColumns && column < len(schema.Columns) && !o.column(i).Stored.NotNull
}

// keyMayBeNull reports whether the i-th column is part of a key that nothing keeps from being NULL. Reading
// such a row is an error, so its place in the order does not matter, but the pages must not pass over it.
func (o *ordering) keyMayBeNull(i int) bool {
	return readOnly(o.table) && o.by[i].Column < o.table.Schema.KeyColumns && !o.column(i).Stored.NotNull
}

func (o *ordering) nullsFirst(i int) bool { return o.by[i].Descending == o.nullsHigh }

// keysetRange is a run of rows that follow a place in an order, and that an index
// holds side by side: those that tie with the place in the first columns of the
// order, and pass a test on the next. The zero range is all rows.
//
// One condition for all that follows a place would be an OR of these, and
// only a [RangeScanner] can start an index scan in the middle for that.
type keysetRange struct {
	ties int
	test query.Op // OpLt, OpGt, OpIsNull, or OpNot for "is not NULL"
}

// ranges returns, in order, the runs of rows that a request may yield.
func (o *ordering) ranges(limited bool) []keysetRange {
	if o.after == nil {
		return o.firstRanges(limited)
	}
	var ranges []keysetRange
	for i, order := range slices.Backward(o.by) {
		past := keysetRange{i, query.OpGt}
		if order.Descending {
			past.test = query.OpLt
		}
		switch null := o.after[i].IsNull(); {
		case null && o.nullsFirst(i):
			ranges = append(ranges, keysetRange{i, query.OpNot})
		case null:
		case o.nullable(i) && !o.nullsFirst(i), o.keyMayBeNull(i):
			ranges = append(ranges, past, keysetRange{i, query.OpIsNull})
		default:
			ranges = append(ranges, past)
		}
	}
	return ranges
}

// firstRanges parts the NULLs from the values where one index scan would not do for a first page: if it would have
// to read and sort all the NULLs, which tie, before it gives a row; or if the index has them at the other end.
func (o *ordering) firstRanges(limited bool) []keysetRange {
	if !o.nullsHigh || !limited || !o.nullable(0) {
		return []keysetRange{{}}
	}
	nulls, values := keysetRange{0, query.OpIsNull}, keysetRange{0, query.OpNot}
	switch indexes := o.indexing(0); {
	case indexes.ordinary && (!o.nullsFirst(0) || o.filtered[0]), !indexes.ordinary && !indexes.lowest:
		return []keysetRange{{}}
	case o.nullsFirst(0):
		return []keysetRange{nulls, values}
	}
	return []keysetRange{values, nulls}
}

func tests(c *adapters.Condition, column int) bool {
	for i := range c.Conditions {
		if tests(&c.Conditions[i], column) {
			return true
		}
	}
	return c.Op == query.OpSQL || c.Column == column && (c.Op == query.OpIsNull || len(c.Values) > 0)
}

// testOn returns what a range asks of the i-th column, or "" if nothing.
func (o *ordering) testOn(r keysetRange, i int) query.Op {
	switch {
	case i > r.ties:
		return ""
	case i == r.ties:
		return r.test
	case o.after[i].IsNull():
		return query.OpIsNull
	}
	return query.OpEq
}

// within returns the tests that keep rows to a range, each after an AND.
func (o *ordering) within(f *filter, r keysetRange) (sql string) {
	for i := range o.by {
		switch c, test := o.column(i), o.testOn(r, i); {
		case test == "":
		case test == query.OpIsNull, test == query.OpNot:
			sql += " AND " + c.isNull(test == query.OpIsNull)
		case c.Approximate:
			sql += " AND " + c.Sort.Expr + operators[test] + o.storedAtPlace(f, i)
		default:
			sql += " AND " + f.ordered(c, test, o.after[i])
		}
	}
	return sql
}

// withinAny returns, after an AND, the test that keeps rows to any of some ranges.
func (o *ordering) withinAny(f *filter, ranges []keysetRange) string {
	return " AND (" + List(len(ranges), " OR ", func(i int) string { return strings.TrimPrefix(o.within(f, ranges[i]), " AND ") }) + ")"
}

// clause returns the ORDER BY clause for the rows of a range, with a leading space, or nothing.
func (o *ordering) clause(r keysetRange) string {
	if len(o.by) == 0 {
		return ""
	}
	// A column that is the same throughout takes the direction of the next, so that one index scan serves both.
	varying := r.ties
	if r.test == query.OpIsNull {
		varying = min(varying+1, len(o.by)-1)
	}
	terms := make([]string, 0, len(o.by))
	for i := range o.by {
		lowest := o.nullable(i)
		if lowest && o.nullsHigh {
			indexes, test := o.indexing(i), o.testOn(r, i)
			if test == query.OpIsNull && !indexes.continues && !o.filtered[i] {
				continue // the planner does not see that it is the same throughout, and would sort all the NULLs
			}
			lowest = test != "" && indexes.lowest && !indexes.ordinary // NULLs and values are not mixed here, so the index may choose
		}
		var direction string
		descending := o.by[max(i, varying)].Descending
		if descending {
			direction = " DESC"
		}
		if lowest {
			direction += o.table.dialect.NullsLowest(descending)
		}
		if c := o.column(i); c.Order == nil {
			terms = append(terms, c.Sort.Expr+direction)
		} else {
			terms = append(terms, strings.Join(c.Order, direction+", ")+direction)
		}
	}
	return " ORDER BY " + strings.Join(terms, ", ")
}
