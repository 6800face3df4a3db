package pgdialect

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

var _ sqlstore.RivalFinder = (*table)(nil)

// FindRivals sends one array for each column that the search reads.
func (t *table) FindRivals(c *sqlconn.Conn, search sqltable.RivalSearch, ops []*adapters.Op) (sqlconn.Statement, error) {
	columns := []int{0} // one is needed to count the rows by
	search.Operand = func(i int) string {
		if !slices.Contains(columns, i) {
			columns = append(columns, i)
		}
		return element(slices.Index(columns, i))
	}
	search.AsStored = func(column *sqltable.Column, operand string) string {
		return "CAST(" + operand + " AS " + column.Stored.Type + ")"
	}
	answer, err := search.SQL(c)
	if err != nil {
		return sqlconn.Statement{}, err
	}
	types := func(i int) string { return t.Columns[columns[i]].Type }
	s := c.Statement("SELECT " + answer + " FROM " + unnestNumbered(len(columns), types) + " ORDER BY v.n")
	for _, i := range columns {
		s.Bind(array(&t.Columns[i], len(ops), func(row int) adapters.Value { return ops[row].Record[i] }))
	}
	return s, nil
}
