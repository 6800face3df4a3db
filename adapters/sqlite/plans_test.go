package sqlite

import (
	"database/sql/driver"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/adapters/internal/sqltest"
)

func TestQueriesSeekInIndexes(t *testing.T) {
	f, err := locate(settings{inMemory: true, readers: maxReaders})
	require.NoError(t, err)
	sqltest.Plans(t, f.database(), "EXPLAIN QUERY PLAN", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "SEARCH t USING")
		assert.NotRegexp(t, `SCAN t\b|B-TREE FOR ORDER BY`, plan)
	})
}

func TestNativePagesUseOrdinaryIndexes(t *testing.T) {
	f, err := locate(settings{inMemory: true, readers: maxReaders})
	require.NoError(t, err)
	sqltest.NativePlans(t, f.database(), "NOCASE", "strftime('%Y-%m-%dT%H:%M:%SZ', i * 3600, 'unixepoch')", "EXPLAIN QUERY PLAN", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "INDEX by_")
		assert.NotRegexp(t, `SCAN t\n|B-TREE FOR ORDER BY`, plan)
	})
}

func TestADecimalLateInAKeyOfTextIsSoughtInTheKeysIndex(t *testing.T) {
	f, err := locate(settings{inMemory: true, readers: maxReaders})
	require.NoError(t, err)
	db := f.database()
	t.Cleanup(func() { require.NoError(t, sqlstore.New(db).Close()) })
	schema := &adapters.Schema{Collection: "tier", KeyColumns: 2, Columns: []adapters.Column{
		{Name: "value", Kind: adapters.KindText}, {Name: "price", Kind: adapters.KindText, Decimal: true},
	}}
	var found, plan []string
	c, err := db.Writers.Acquire(t.Context(), sqlconn.Call{}, func(c *sqlconn.Conn) error {
		require.NoError(t, c.Run(`CREATE TABLE tier (value TEXT, price TEXT, PRIMARY KEY (value, price));
			INSERT INTO tier VALUES ('a', '1.5'), ('b', '15e-1'), ('b', '15')`))
		stored, err := db.Dialect.Describe(c, schema.Collection)
		require.NoError(t, err)
		table, _ := sqltable.Compare(db.Dialect, schema, stored)
		statement, _ := table.Statements.Get(c.Statement(""), []adapters.Key{{adapters.Text("b"), adapters.Text("1.5")}}, sqltable.WholeRows, sqltable.NoLock)
		lastColumn := func(into *[]string) func([]driver.Value) error {
			return func(row []driver.Value) error {
				*into = append(*into, sqlconn.Text(row[len(row)-1]))
				return nil
			}
		}
		require.NoError(t, c.Query(statement, lastColumn(&found)))
		statement.SQL = "EXPLAIN QUERY PLAN " + statement.SQL
		return c.Query(statement, lastColumn(&plan))
	})
	require.NoError(t, err)
	c.Release()
	assert.Equal(t, []string{"15e-1"}, found)
	assert.NotRegexp(t, `SCAN [tu]\b|\(value=\?\)`, plan)
}
