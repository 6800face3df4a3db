package sqltable

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// maxArguments is below what either database takes in one statement.
const maxArguments = 32000

// stretch is a run of rows that follow a place in an order, and that an index
// holds side by side: those that tie with the place in the first columns of the
// order, and pass a test on the next. The zero stretch is all rows.
//
// One condition for all that follows a place would be an OR of these, and
// neither database can start an index scan in the middle for that.
type stretch struct {
	ties int
	test query.Op // OpLt, OpGt, OpIsNull, or OpNot for "is not NULL"
}

// stretches returns, in order, the runs of rows that a request may yield.
func (t *Table) stretches(req *adapters.QueryRequest) []stretch {
	if req.After == nil {
		return []stretch{{}}
	}
	var stretches []stretch
	for i := len(req.OrderBy) - 1; i >= 0; i-- {
		order := req.OrderBy[i]
		switch null := req.After[i].IsNull(); {
		case null && order.Descending:
		case null:
			stretches = append(stretches, stretch{i, query.OpNot})
		case !order.Descending:
			stretches = append(stretches, stretch{i, query.OpGt})
		case t.nullable(order.Column):
			stretches = append(stretches, stretch{i, query.OpLt}, stretch{i, query.OpIsNull})
		default:
			stretches = append(stretches, stretch{i, query.OpLt})
		}
	}
	return stretches
}

func (t *Table) nullable(column int) bool {
	return column >= t.Schema.KeyColumns && !t.Columns[column].Stored.NotNull
}

// Query makes s read the rows that a request asks for, and lock none.
func (t *Table) Query(s *sqlconn.Statement, req *adapters.QueryRequest) error {
	return t.query(s, req, t.reads(WholeRows), "")
}

// QueryChecked is Query as a checked read.
func (t *Table) QueryChecked(s *sqlconn.Statement, req *adapters.QueryRequest, l Locking) error {
	var claim string
	if req.SkipLocked { // only locking in the order asked lets the next row stand in for a taken one
		claim, l = l.Lock.clause("t")+" SKIP LOCKED", Locking{}
	}
	err := t.query(s, req, t.seen(WholeRows), claim)
	s.SQL = t.checked(s.SQL, WholeRows, l) + t.orderBy(req.OrderBy, stretch{})
	return err
}

func (t *Table) query(s *sqlconn.Statement, req *adapters.QueryRequest, selectList, lockClause string) error {
	f := filter{Table: t, statement: s}
	where, stretches := f.condition(&req.Where, false)+t.guards(req.OrderBy), t.stretches(req)
	var limit string
	if req.Limit > 0 || len(stretches) > 1 { // a subquery keeps its order only with a limit
		limit = " LIMIT " + t.dialect.Parameter(s.Bind(cmp.Or(int64(req.Limit), math.MaxInt64)), "int8")
	}
	selectFrom := func(i int) string {
		return "SELECT " + selectList + " FROM " + t.Quoted + " AS t WHERE " + where + f.within(req, stretches[i]) +
			t.orderBy(req.OrderBy, stretches[i]) + limit + lockClause
	}
	if s.Long = true; len(stretches) == 1 {
		s.SQL = selectFrom(0)
	} else {
		s.SQL = list(len(stretches), " UNION ALL ", func(i int) string { return "SELECT * FROM (" + selectFrom(i) + ") AS s" }) + limit
	}
	return f.finish()
}

// Narrow makes a statement that ends in its WHERE clause, or in that and a RETURNING of positions, leave out the rows that do not match.
func (t *Table) Narrow(s *sqlconn.Statement, where *adapters.Condition) error {
	f := filter{Table: t, statement: s}
	sql, returns := strings.CutSuffix(s.SQL, returningPositions)
	if s.SQL = sql + " AND " + f.condition(where, false); returns {
		s.SQL += returningPositions
	}
	return f.finish()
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

func (f *filter) within(req *adapters.QueryRequest, stretch stretch) (sql string) {
	if stretch.test == "" {
		return ""
	}
	for i, order := range req.OrderBy[:stretch.ties+1] {
		column, test := &f.Columns[order.Column], stretch.test
		if i < stretch.ties {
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

func (t *Table) orderBy(orders []adapters.Order, stretch stretch) string {
	if len(orders) == 0 {
		return ""
	}
	// A column that is the same throughout takes the direction of the next, so that one index scan serves both.
	varying := stretch.ties
	if stretch.test == query.OpIsNull {
		varying = min(varying+1, len(orders)-1)
	}
	return " ORDER BY " + list(len(orders), ", ", func(i int) string {
		sql, nulls := t.Columns[orders[i].Column].Sort.Expr, " NULLS FIRST"
		if orders[max(i, varying)].Descending {
			sql, nulls = sql+" DESC", " NULLS LAST"
		}
		if t.nullable(orders[i].Column) {
			sql += nulls
		}
		return sql
	})
}
