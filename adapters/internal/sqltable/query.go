package sqltable

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// maxArguments is below what every supported database takes in one statement.
const maxArguments = 32000

// Select makes s read the rows that a request asks for. lockClause follows each SELECT, of which a page may take several.
func (t *Table) Select(s *sqlconn.Statement, req *adapters.QueryRequest, selectList, lockClause string) error {
	f, o := t.newFilter(s), newOrdering(t, req)
	where, ranges := f.condition(&req.Where, false)+f.assertions(req.OrderBy), o.ranges(req.Limit > 0)
	scanner, scans := t.dialect.(RangeScanner)
	if scans && len(ranges) > 1 {
		where, ranges = where+o.withinAny(&f, ranges), []keysetRange{{}}
	}
	limit, offset := min(cmp.Or(int64(req.Limit), math.MaxInt64), math.MaxInt64-int64(req.Offset)), int64(req.Offset)
	var window string
	switch {
	case offset > 0:
		window = " LIMIT " + f.bindInt(limit) + " OFFSET " + f.bindInt(offset)
	case t.Schema.NativeComparison && limit <= MaxPlannedRows:
		// A bound limit has the statement planned at each call, which takes longer than to read a page from an index.
		window = " LIMIT " + strconv.Itoa(req.Limit)
	case req.Limit > 0 || len(ranges) > 1:
		window = " LIMIT " + f.bindInt(limit)
	}
	selectFrom := func(i int, window string) string {
		from, test := t.Quoted+" AS t", " WHERE "+where+o.within(&f, ranges[i])
		if scans && req.Limit > 0 && req.Limit <= MaxPlannedRows && lockClause == "" && !s.Fragment && o.turnsBack() {
			// The rows of the page have the first values of the leading column, which an index can give in either direction.
			lead := o.column(0).Sort.Expr
			values := "SELECT " + lead + " AS repokit_v FROM " + from + test + " ORDER BY " + lead + " DESC LIMIT " + f.bindInt(limit+offset)
			from = "(SELECT repokit_v FROM (" + values + ") AS s GROUP BY repokit_v) AS s JOIN " + from + " ON " + scanner.Same(lead, "repokit_v")
		}
		return "SELECT " + selectList + " FROM " + from + test + o.clause(ranges[i]) + window + lockClause
	}
	if s.Long = true; len(ranges) == 1 {
		s.SQL = selectFrom(0, window)
		return f.finish()
	}
	each := window // a subquery keeps its order only with a limit
	if offset > 0 {
		each = " LIMIT " + f.bindInt(limit+offset)
	}
	s.SQL = List(len(ranges), " UNION ALL ", func(i int) string { return "SELECT * FROM (" + selectFrom(i, each) + ") AS s" }) + window
	return f.finish()
}

// turnsBack reports whether the order descends by an indexed number or time, and then ascends, as it does when
// the key breaks ties. An ordinary index has no such order, and a [RangeScanner] would sort all rows for it.
func (o *ordering) turnsBack() bool {
	if len(o.by) < 2 || !o.by[0].Descending || !slices.ContainsFunc(o.by, func(order adapters.Order) bool { return !order.Descending }) {
		return false
	}
	c := o.column(0)
	short := c.Field.Decimal || c.Field.Kind == adapters.KindInt || c.Field.Kind == adapters.KindFloat || c.Field.Kind == adapters.KindTime
	return short && c.Sort.Expr == "t."+c.Quoted && c.Order == nil &&
		slices.ContainsFunc(o.table.Indexes, func(index StoredIndex) bool { return slices.Contains(index.Columns, c.Stored.Name) })
}

// newFilter returns the filter that binds an application's conditions to s.
func (t *Table) newFilter(s *sqlconn.Statement) filter {
	return filter{Table: t.views.filtered, statement: s}
}

func (f *filter) bindInt(n int64) string {
	return f.dialect.Placeholder(f.statement.Bind(n), f.dialect.ArgumentType(adapters.KindInt))
}

// Restrict makes a statement that ends in its WHERE clause leave out the rows that do not match.
func (t *Table) Restrict(s sqlconn.Statement, where *adapters.Condition) (sqlconn.Statement, error) {
	f := t.newFilter(&s)
	s.SQL += " AND " + f.condition(where, false)
	return s, f.finish()
}

// Count makes s count the rows that match.
func (t *Table) Count(s *sqlconn.Statement, where *adapters.Condition) error {
	return t.aggregate(s, "COUNT(*)", where)
}

func (t *Table) aggregate(s *sqlconn.Statement, selectList string, where *adapters.Condition) error {
	f := t.newFilter(s)
	sql := "SELECT " + selectList + " FROM " + t.Quoted + " AS t"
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

// OrderBy returns the ORDER BY clause of an ordering, with a leading space, or nothing.
func (t *Table) OrderBy(orders []adapters.Order) string {
	o := newOrdering(t, &adapters.QueryRequest{OrderBy: orders})
	return o.clause(keysetRange{})
}
