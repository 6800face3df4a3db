package sqltest

import (
	"database/sql/driver"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/query"
)

const (
	id = iota
	owner
	state
	due
)

var tasks = &adapters.Schema{
	Collection: "task", KeyColumns: 1,
	Columns: []adapters.Column{
		id:    {Name: "id", Kind: adapters.KindInt, Max: math.MaxInt64},
		owner: {Name: "owner", Kind: adapters.KindText},
		state: {Name: "state", Kind: adapters.KindInt, Max: math.MaxInt64},
		due:   {Name: "due", Kind: adapters.KindTime, Nullable: true},
	},
	Indexes: []adapters.Index{{Name: "owner", Columns: []int{owner}}, {Name: "state", Columns: []int{state}}, {Name: "due", Columns: []int{due}}},
}

func task(n int64) adapters.Record {
	record := adapters.Record{adapters.Int(n), adapters.Text(fmt.Sprintf("owner %05d", n)), adapters.Int(n % 3), {}}
	if n%100 != 0 {
		record[due] = adapters.Time(time.Unix(n*3600, 0))
	}
	return record
}

// Plans fills a table, and gives check the database's plan for each of a set of
// queries that indexes should serve. explain is what turns a query into its plan.
func Plans(t *testing.T, db sqlstore.Database, explain string, check func(t *testing.T, plan string)) {
	t.Helper()
	store, ctx := sqlstore.New(db), t.Context()
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	require.NoError(t, store.Prepare(ctx, adapters.PrepareRequest{Schema: tasks}))
	ops := make([]adapters.Op, 10000)
	for i := range ops {
		ops[i] = adapters.Op{Schema: tasks, Action: adapters.Insert, Record: task(int64(i))}
	}
	require.NoError(t, store.Write(ctx, adapters.WriteRequest{Ops: ops}))
	checkPlans(t, db, tasks, indexedQueries(), explain, check)
}

func checkPlans(
	t *testing.T, db sqlstore.Database, schema *adapters.Schema, queries map[string]adapters.QueryRequest, explain string, check func(t *testing.T, plan string),
) {
	t.Helper()
	for name, req := range queries {
		req.Schema = schema
		t.Run(name, func(t *testing.T) { check(t, Explain(t, db, explain, req)) })
	}
}

// Explain returns the database's plan for a request, after fresh statistics. explain is what turns a query into its plan.
func Explain(t *testing.T, db sqlstore.Database, explain string, req adapters.QueryRequest) string {
	t.Helper()
	var plan strings.Builder
	c, err := db.Writers.Acquire(t.Context(), sqlconn.Call{}, func(c *sqlconn.Conn) error {
		require.NoError(t, c.Run("ANALYZE "+req.Schema.Collection))
		stored, err := db.Dialect.Describe(c, req.Schema.Collection)
		require.NoError(t, err)
		table, differences := sqltable.Compare(db.Dialect, req.Schema, stored)
		require.Empty(t, differences)
		statement := c.Statement("")
		require.NoError(t, table.Select(&statement, &req, table.SelectList(sqltable.WholeRows), ""))
		statement.SQL = explain + " " + statement.SQL
		return c.Query(statement, func(row []driver.Value) error {
			plan.WriteString(sqlconn.Text(row[len(row)-1]) + "\n")
			return nil
		})
	})
	require.NoError(t, err)
	c.Release()
	return plan.String()
}

func indexedQueries() map[string]adapters.QueryRequest {
	late := task(9001)
	test := func(op query.Op, column int, values ...adapters.Value) adapters.Condition {
		return adapters.Condition{Op: op, Column: column, Values: values}
	}
	where := func(c adapters.Condition) adapters.QueryRequest { return adapters.QueryRequest{Where: c} }
	page := func(column int, descending bool, after ...adapters.Value) adapters.QueryRequest {
		order := []adapters.Order{{Column: column, Descending: descending}}
		if column != id {
			order = append(order, adapters.Order{Column: id})
		}
		return adapters.QueryRequest{Where: test(query.OpAll, 0), OrderBy: order, After: after, Limit: 20}
	}
	var owners []adapters.Value
	for n := range int64(40) {
		owners = append(owners, task(n)[owner])
	}
	return map[string]adapters.QueryRequest{
		"equal":    where(test(query.OpEq, owner, late[owner])),
		"list":     where(test(query.OpIn, owner, owners...)),
		"prefix":   where(test(query.OpHasPrefix, owner, adapters.Text("owner 0900"))),
		"null":     where(test(query.OpIsNull, due)),
		"time":     where(test(query.OpGe, due, task(9990)[due])),
		"negation": where(adapters.Condition{Op: query.OpNot, Conditions: []adapters.Condition{test(query.OpLt, owner, task(9990)[owner])}}),

		"late page by key":                  page(id, false, late[id]),
		"late page among ties":              page(state, false, late[state], late[id]),
		"late page by a nullable column":    page(due, false, late[due], late[id]),
		"late page descending":              page(due, true, task(1001)[due], adapters.Int(1001)),
		"late page among NULLs":             page(due, false, adapters.Value{}, adapters.Int(9000)),
		"late page among NULLs, descending": page(due, true, adapters.Value{}, adapters.Int(9000)),
	}
}
