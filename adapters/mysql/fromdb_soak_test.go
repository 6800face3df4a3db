//go:build soak

package mysql_test

import (
	"context"
	"testing"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/internal/storetest"
)

func TestConformanceOnAnApplicationsPool(t *testing.T) {
	for name, config := range map[string]func(testing.TB, string) *gomysql.Config{"default": storetest.MySQLConfig, "contrary": storetest.ContraryMySQL} {
		t.Run(name, func(t *testing.T) {
			db := storetest.OpenMySQL(t, config(t, storetest.MySQL(t)))
			db.SetMaxIdleConns(16)
			conformance.Run(t, conformance.Harness{
				NewBackend: func(*testing.T) func(context.Context) (adapters.Adapter, error) {
					return func(context.Context) (adapters.Adapter, error) { return mysql.FromDB(db), nil }
				},
			})
		})
	}
}
