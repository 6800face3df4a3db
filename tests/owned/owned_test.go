// Package owned_test tries the columns that a database fills in, on tables that repokit did not make.
package owned_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var modes = map[string]contracts.BatchOptions{"atomic": {RequireAtomic: true}, "best effort": {}}

type database struct {
	*repokit.Store
	t   *testing.T
	url string
}

func open(t *testing.T, url string, script ...string) database {
	t.Helper()
	store, err := repokit.Open(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	db := database{store, t, url}
	db.exec(script...)
	return db
}

// each runs a test on a database of each kind, made by its own script.
func each(t *testing.T, postgres, sqlite, mysql string, test func(*testing.T, database)) {
	t.Helper()
	exceptMySQL(t, postgres, sqlite, test)
	t.Run("mysql", func(t *testing.T) { test(t, openMySQL(t, mysql)) })
}

func openMySQL(t *testing.T, script string) database {
	t.Helper()
	url := storetest.MySQL(t)
	storetest.ExecMySQL(t, url, script)
	return open(t, url)
}

// exceptMySQL is each for what MySQL lacks.
func exceptMySQL(t *testing.T, postgres, sqlite string, test func(*testing.T, database)) {
	t.Helper()
	t.Run("postgres", func(t *testing.T) { test(t, open(t, storetest.Postgres(t), postgres)) })
	t.Run("sqlite", func(t *testing.T) { test(t, open(t, storetest.SQLite(t), sqlite)) })
}

func (db database) exec(statements ...string) {
	db.t.Helper()
	for _, statement := range statements {
		require.NoError(db.t, db.SQL(db.t.Context(), func(conn contracts.DBTX) error {
			_, err := conn.ExecContext(db.t.Context(), statement)
			return err
		}))
	}
}

// as opens a PostgreSQL database again, as a new role that has only some grants. %s in them stands for the role.
func (db database) as(grants string) database {
	db.t.Helper()
	_, role, _ := strings.Cut(db.url, "search_path=")
	role, _, _ = strings.Cut(role, "&")
	db.exec(fmt.Sprintf("CREATE ROLE %[1]s; GRANT %[1]s TO CURRENT_USER; GRANT USAGE ON SCHEMA %[1]s TO %[1]s", role), strings.ReplaceAll(grants, "%s", role))
	db.t.Cleanup(func() { storetest.Exec(db.t, db.url, "DROP OWNED BY "+role+"; DROP ROLE "+role) })
	return open(db.t, db.url+"&role="+role)
}

func repository[T any, K comparable](db database, name string) *repokit.Repository[T, K] {
	db.t.Helper()
	r, err := repokit.For[T, K](db.t.Context(), db.Store, repokit.WithCollection(name), repokit.WithSchema(repokit.SchemaVerify))
	require.NoError(db.t, err)
	return r
}

// requireStored checks that the structs are exactly the stored entities.
func requireStored[T any, K comparable](t *testing.T, r *repokit.Repository[T, K], want ...*T) {
	t.Helper()
	stored, err := r.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	require.ElementsMatch(t, want, stored)
}

func save[T any, K comparable](t *testing.T, batch contracts.IBatchSet[T, K], opts contracts.BatchOptions) {
	t.Helper()
	_, err := batch.Save(t.Context(), opts)
	require.NoError(t, err)
}
