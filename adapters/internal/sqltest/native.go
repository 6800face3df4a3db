package sqltest

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/query"
)

// NativePlans is [Plans] for pages under native comparison, of a table that another program has made. Its owner
// has a collation, and a third of its rows lack a state. dueOf is the SQL for a time that rises with the integer i.
func NativePlans(t *testing.T, db sqlstore.Database, collation, dueOf, explain string, check func(t *testing.T, plan string)) {
	t.Helper()
	t.Cleanup(func() { require.NoError(t, sqlstore.New(db).Close()) })
	run := func(sql string) {
		c, err := db.Writers.Acquire(t.Context(), sqlconn.Call{}, func(c *sqlconn.Conn) error { return c.Run(sql) })
		require.NoError(t, err)
		c.Release()
	}
	run("CREATE TABLE task (id integer PRIMARY KEY, owner varchar(20) COLLATE " + collation + " NOT NULL, state bigint, due timestamp)")
	run(`INSERT INTO task WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
		SELECT i, 'Owner ' || i, CASE WHEN i % 3 > 0 THEN i / 2 END, CASE WHEN i % 3 > 0 THEN ` + dueOf + ` END FROM n`)
	for _, columns := range []string{"owner", "state", "due, id"} {
		run("CREATE INDEX by_" + columns[:3] + " ON task (" + columns + ")")
	}
	schema := &adapters.Schema{Collection: "task", KeyColumns: 1, NativeComparison: true, Columns: append([]adapters.Column{}, tasks.Columns...)}
	schema.Columns[state] = adapters.Column{Name: "state", Kind: adapters.KindInt, Max: math.MaxInt64, Nullable: true}

	queries := map[string]adapters.QueryRequest{}
	for column, places := range map[int][]adapters.Value{
		owner: {adapters.Text("Owner 5000")}, state: {adapters.Int(2500), {}}, due: {adapters.Time(time.Unix(5000*3600, 0)), {}},
	} {
		for _, descending := range []bool{false, true} {
			req := adapters.QueryRequest{
				Where: adapters.Condition{Op: query.OpAll}, OrderBy: []adapters.Order{{Column: column, Descending: descending}, {Column: id}}, Limit: 20,
			}
			name := fmt.Sprintf("by %s, descending: %t", schema.Columns[column].Name, descending)
			queries[name] = req
			for _, place := range places {
				req.After = []adapters.Value{place, adapters.Int(5000)}
				queries[fmt.Sprint(name, ", after ", place)] = req
			}
		}
	}
	checkPlans(t, db, schema, queries, explain, check)
}
