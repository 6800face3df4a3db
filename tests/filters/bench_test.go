package filters_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// BenchmarkEqFold finds one of 200,000 addresses by an index on lower(column), beside the plain SQL that is exact only for ASCII.
func BenchmarkEqFold(b *testing.B) {
	for database, url := range map[string]func(testing.TB) string{"sqlite": storetest.SQLite, "postgres": storetest.Postgres} {
		b.Run(database, func(b *testing.B) {
			people := cellsOf[string](b, open(b, url(b), "CREATE TABLE person (id integer PRIMARY KEY, v text)",
				`WITH RECURSIVE n(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM n WHERE n < 200000)
				INSERT INTO person SELECT n, 'Kim.Smith' || n || '@Example.com' FROM n`,
				"CREATE UNIQUE INDEX by_v ON person (lower(v))", "ANALYZE person"), "person")
			const address = "kim.smith77777@example.com"
			for name, where := range map[string]query.Filter{"EqFold": query.EqFold("v", address), "SQL": query.SQL("lower(t.v) = lower(?)", address)} {
				b.Run(name, func(b *testing.B) {
					for b.Loop() {
						_, err := people.First(b.Context(), query.Query{Where: where})
						require.NoError(b, err)
					}
				})
			}
		})
	}
}
