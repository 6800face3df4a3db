package sqltable

import (
	"cmp"
	"fmt"
	"math"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// maxArguments is below what every supported database takes in one statement.
const maxArguments = 32000

// keysetRange is a run of rows that follow a place in an order, and that an index
// holds side by side: those that tie with the place in the first columns of the
// order, and pass a test on the next. The zero range is all rows.
//
// One condition for all that follows a place would be an OR of these, and
// a database cannot start an index scan in the middle for that.
type keysetRange struct {
	ties int
	test query.Op // OpLt, OpGt, OpIsNull, or OpNot for "is not NULL"
}

// keysetRanges returns, in order, the runs of rows that a request may yield.
func (t *Table) keysetRanges(req *adapters.QueryRequest) []keysetRange {
	if req.After == nil {
		return []keysetRange{{}}
	}
	var ranges []keysetRange
	for i := len(req.OrderBy) - 1; i >= 0; i-- {
		order := req.OrderBy[i]
		switch null := req.After[i].IsNull(); {
		case null && order.Descending:
		case null:
			ranges = append(ranges, keysetRange{i, query.OpNot})
		case !order.Descending:
			ranges = append(ranges, keysetRange{i, query.OpGt})
		case t.nullable(order.Column):
			ranges = append(ranges, keysetRange{i, query.OpLt}, keysetRange{i, query.OpIsNull})
		default:
			ranges = append(ranges, keysetRange{i, query.OpLt})
		}
	}
	return ranges
}

func (t *Table) nullable(column int) bool {
	return column >= t.Schema.KeyColumns && !t.Columns[column].Stored.NotNull
}

// Query makes s read the rows that a request asks for, and lock none.
func (t *Table) Query(s *sqlconn.Statement, req *adapters.QueryRequest) error {
	return t.Select(s, req, t.SelectList(WholeRows), "")
}

// Select is Query with any select list. lockClause follows each SELECT, of which a page may take several.
func (t *Table) Select(s *sqlconn.Statement, req *adapters.QueryRequest, selectList, lockClause string) error {
	f := filter{Table: t, statement: s}
	where, ranges := f.condition(&req.Where, false)+f.assertions(req.OrderBy), t.keysetRanges(req)
	count := func(n int64) string {
		return t.dialect.Placeholder(s.Bind(n), t.dialect.ArgumentType(adapters.KindInt))
	}
	var limit string
	if req.Limit > 0 || req.Offset > 0 || len(ranges) > 1 { // a subquery keeps its order only with a limit
		limit = " LIMIT " + count(min(cmp.Or(int64(req.Limit), math.MaxInt64), math.MaxInt64-int64(req.Offset)))
	}
	if req.Offset > 0 {
		limit += " OFFSET " + count(int64(req.Offset))
	}
	selectFrom := func(i int) string {
		return "SELECT " + selectList + " FROM " + t.Quoted + " AS t WHERE " + where + f.within(req, ranges[i]) +
			t.orderBy(req.OrderBy, ranges[i]) + limit + lockClause
	}
	if s.Long = true; len(ranges) == 1 {
		s.SQL = selectFrom(0)
	} else {
		s.SQL = List(len(ranges), " UNION ALL ", func(i int) string { return "SELECT * FROM (" + selectFrom(i) + ") AS s" }) + limit
	}
	return f.finish()
}

// Restrict makes a statement that ends in its WHERE clause leave out the rows that do not match.
func (t *Table) Restrict(s sqlconn.Statement, where *adapters.Condition) (sqlconn.Statement, error) {
	f := filter{Table: t, statement: &s}
	s.SQL += " AND " + f.condition(where, false)
	return s, f.finish()
}

// Count makes s count the rows that match.
func (t *Table) Count(s *sqlconn.Statement, where *adapters.Condition) error {
	f := filter{Table: t, statement: s}
	sql := "SELECT COUNT(*) FROM " + t.Quoted + " AS t"
	if where.Op != query.OpAll {
		sql += " WHERE " + f.condition(where, false)
	}
	s.SQL, s.Long = sql, true
	return f.finish()
}

func (f *filter) finish() error {
	if len(f.statement.Args) > maxArguments {
		return fmt.Errorf("%w: the filter has more than %d comparisons; an In counts as one", contracts.ErrInvalid, maxArguments)
	}
	return f.err
}

func (f *filter) within(req *adapters.QueryRequest, r keysetRange) (sql string) {
	if r.test == "" {
		return ""
	}
	for i, order := range req.OrderBy[:r.ties+1] {
		column, test := &f.Columns[order.Column], r.test
		if i < r.ties {
			if test = query.OpEq; req.After[i].IsNull() {
				test = query.OpIsNull
			}
		}
		if test == query.OpIsNull || test == query.OpNot {
			sql += " AND " + column.isNull(test == query.OpIsNull)
		} else {
			sql += " AND " + f.ordered(column, test, req.After[i])
		}
	}
	return sql
}

// OrderBy returns the ORDER BY clause of an ordering, with a leading space, or nothing.
func (t *Table) OrderBy(orders []adapters.Order) string { return t.orderBy(orders, keysetRange{}) }

func (t *Table) orderBy(orders []adapters.Order, r keysetRange) string {
	if len(orders) == 0 {
		return ""
	}
	// A column that is the same throughout takes the direction of the next, so that one index scan serves both.
	varying := r.ties
	if r.test == query.OpIsNull {
		varying = min(varying+1, len(orders)-1)
	}
	return " ORDER BY " + List(len(orders), ", ", func(i int) string {
		sql, descending := t.Columns[orders[i].Column].Sort.Expr, orders[max(i, varying)].Descending
		if descending {
			sql += " DESC"
		}
		if t.nullable(orders[i].Column) {
			sql += t.dialect.NullsLowest(descending)
		}
		return sql
	})
}
