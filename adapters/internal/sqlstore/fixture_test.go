package sqlstore_test

import (
	"strings"
	"testing"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	_ "github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/internal/storetest"
)

func isMySQL(url string) bool { return strings.HasPrefix(url, "mysql") }

// define runs a script. It has the type {key} for a column that refers to an account, and {text} for other text that is indexed.
func define(t *testing.T, store *repokit.Store, url, script string) {
	t.Helper()
	if isMySQL(url) {
		storetest.ExecMySQL(t, url, strings.NewReplacer("{key}", "varbinary(1024)", "{text}", "varchar(99)").Replace(script))
		return
	}
	sqltest.Exec(t, store, strings.NewReplacer("{key}", "text", "{text}", "text").Replace(script))
}

// exceptMySQL is storetest.EachSQL for what MySQL lacks: deferred constraints, and triggers that skip a row or write their own table.
func exceptMySQL(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, storetest.SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, storetest.Postgres(t)) })
}
