// Package upsertby_test tries UpsertBy on the unique indexes of existing tables, and beside other writers.
package upsertby_test

import (
	"context"
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"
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

// person declares no index.
type person struct {
	ID      int64
	Email   string
	Name    string
	Retired bool
}

var byEmail = []string{"email"}

func isMySQL(url string) bool { return strings.HasPrefix(url, "mysql") }

// eachWithPartialIndexes leaves out MySQL, which has none.
func eachWithPartialIndexes(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) { test(t, storetest.SQLite(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, storetest.Postgres(t)) })
}

// caseless returns the statement that makes a column unique whatever its letter case. MySQL's usual collations ignore that.
func caseless(url, table, column string) string {
	if !isMySQL(url) {
		column = "lower(" + column + ")"
	}
	return "CREATE UNIQUE INDEX u ON " + table + " (" + column + ")"
}

// open makes a table of persons whose email has a type, runs more statements, and opens it.
func open(t *testing.T, url, emailType string, statements ...string) (*repokit.Store, *repokit.Repository[person, int64]) {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, repokit.WithLockTimeout(time.Minute))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	key := "integer"
	if strings.HasPrefix(url, "postgres") {
		key = "bigserial"
	} else if isMySQL(url) {
		key, emailType = "bigint AUTO_INCREMENT", strings.Replace(emailType, "text", "varchar(50)", 1)
	}
	exec(t, store, "CREATE TABLE person (id "+key+" PRIMARY KEY, email "+emailType+" NOT NULL, name varchar(50) NOT NULL DEFAULT '', "+
		"retired boolean NOT NULL DEFAULT false, erased text)")
	exec(t, store, statements...)
	people, err := repokit.For[person, int64](t.Context(), store)
	require.NoError(t, err)
	return store, people
}

func exec(t *testing.T, store *repokit.Store, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
			_, err := db.ExecContext(t.Context(), statement)
			return err
		}))
	}
}

func names(t *testing.T, people *repokit.Repository[person, int64]) (all []string) {
	t.Helper()
	found, err := people.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	for _, p := range found {
		all = append(all, p.Name)
	}
	return all
}

func TestUpsertByComparesAsTheIndexDoes(t *testing.T) {
	const lowered, plain = "CREATE UNIQUE INDEX u ON person (lower(email))", "CREATE UNIQUE INDEX u ON person (email)"
	for name, table := range map[string]struct {
		database                func(testing.TB) string
		setup, emailType, index string
	}{
		"postgres lower":   {storetest.Postgres, "", "varchar(50)", lowered},
		"postgres citext":  {storetest.Postgres, "CREATE EXTENSION citext", "citext", plain},
		"postgres collate": {storetest.Postgres, "CREATE COLLATION ci (provider = icu, locale = 'und-u-ks-level2', deterministic = false)", "text", "CREATE UNIQUE INDEX u ON person (email COLLATE ci)"},
		"mysql column":     {storetest.MySQL, "", "text", plain},
		"mysql latin1":     {storetest.MySQL, "", "text CHARACTER SET latin1", plain},
		"mysql prefix":     {storetest.MySQL, "", "text", "CREATE UNIQUE INDEX u ON person (email(2))"},
		"sqlite lower":     {storetest.SQLite, "", "text", lowered},
		"sqlite column":    {storetest.SQLite, "", "text COLLATE NOCASE", plain},
		"sqlite collate":   {storetest.SQLite, "", "text", "CREATE UNIQUE INDEX u ON person (email COLLATE NOCASE)"},
	} {
		t.Run(name, func(t *testing.T) {
			url := table.database(t)
			if table.setup != "" {
				storetest.Exec(t, url, table.setup)
			}
			_, people := open(t, url, table.emailType, table.index, "INSERT INTO person (email) VALUES ('ann')")
			ann, bob, bobAgain := &person{Email: "ANN", Name: "1"}, &person{Email: "bob", Name: "2"}, &person{Email: "Bob", Name: "3"}
			_, err := people.Batch().UpsertBy(byEmail, bob, ann, bobAgain, &person{Email: "Ann", Name: "4"}).
				Save(t.Context(), contracts.BatchOptions{RequireAtomic: true})
			require.NoError(t, err)
			require.EqualValues(t, 1, ann.ID)
			require.Equal(t, bob.ID, bobAgain.ID)
			require.Equal(t, []string{"4", "3"}, names(t, people))
		})
	}
}

func TestUpsertByAPartialIndexOverwritesOnlyWhatWouldCollide(t *testing.T) {
	eachWithPartialIndexes(t, func(t *testing.T, url string) {
		_, people := open(t, url, "text", "CREATE UNIQUE INDEX u ON person (email) WHERE NOT retired AND erased IS NULL",
			"INSERT INTO person (email, name, retired, erased) VALUES ('ann', 'retired', true, NULL), ('ann', 'erased', false, 'yes')")
		for _, p := range []person{{Name: "added"}, {Name: "overwritten"}, {Name: "outside the index", Retired: true}} {
			p.Email = "ann"
			require.NoError(t, people.UpsertBy(t.Context(), byEmail, &p))
		}
		require.Equal(t, []string{"retired", "erased", "overwritten", "outside the index"}, names(t, people))
	})
}

func TestUpsertByTakesADecimalForItsNumber(t *testing.T) {
	type rate struct {
		ID    string
		Value decimal.Decimal `repo:"unique"`
	}
	storetest.Each(t, func(t *testing.T, url string) {
		store, err := repokit.Open(t.Context(), url)
		require.NoError(t, err)
		defer func() { require.NoError(t, store.Close()) }()
		rates, err := repokit.For[rate, string](t.Context(), store)
		require.NoError(t, err)
		spelled := []decimal.Decimal{decimal.New(150, -2), decimal.New(15, -1), decimal.New(1500, -3)}
		require.NoError(t, rates.Add(t.Context(), &rate{"first", spelled[0]}))
		for _, value := range spelled {
			again := &rate{Value: value}
			require.NoError(t, rates.UpsertBy(t.Context(), []string{"value"}, again))
			require.Equal(t, "first", again.ID)
		}
	})
}

const trigger = `CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
	CREATE TRIGGER pass BEFORE INSERT OR UPDATE ON person FOR EACH ROW EXECUTE FUNCTION pass()`

// Another program's change is not committed until UpsertBy waits for it.
func TestUpsertByFollowsAnotherProgramsWrite(t *testing.T) {
	for change, want := range map[string][]string{
		"INSERT INTO person (email) VALUES ('bob')":                               {"ours", "ours"},
		"DELETE FROM person":                                                      {"ours", "ours"},
		"UPDATE person SET email = 'cy'":                                          {"theirs", "ours", "ours"},
		"UPDATE person SET erased = 'yes'":                                        {"theirs", "ours", "ours"},
		"UPDATE person SET email = 'bob'":                                         {"ours", "ours"},
		"DELETE FROM person; INSERT INTO person (email, name) VALUES ('ann', '')": {"ours", "ours"},
	} {
		for name, way := range map[string]struct {
			setup string
			level sql.IsolationLevel
			batch bool
		}{
			"singly": {"SELECT 1", sql.LevelReadCommitted, false}, "batch beside a trigger": {trigger, sql.LevelReadCommitted, true},
			"snapshot beside a trigger": {trigger, sql.LevelRepeatableRead, false},
		} {
			t.Run(change+"/"+name, func(t *testing.T) {
				t.Parallel()
				url := storetest.Postgres(t)
				store, people := open(t, url, "text", "CREATE UNIQUE INDEX u ON person (email) WHERE erased IS NULL", way.setup,
					"INSERT INTO person (email, name) VALUES ('ann', 'theirs')")
				db, err := sql.Open("postgres", url)
				require.NoError(t, err)
				defer func() { require.NoError(t, db.Close()) }()
				other, err := db.BeginTx(t.Context(), nil)
				require.NoError(t, err)
				_, err = other.ExecContext(t.Context(), change)
				require.NoError(t, err)

				done, runs := make(chan error, 1), 0
				go func() {
					done <- store.TransactWith(t.Context(), contracts.TxOptions{Isolation: way.level}, func(ctx context.Context) error {
						runs++
						ann, bob := &person{Email: "ann", Name: "ours"}, &person{Email: "bob", Name: "ours"}
						if way.batch {
							_, err := people.Batch().UpsertBy(byEmail, ann, bob).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
							return err
						}
						if err := people.UpsertBy(ctx, byEmail, ann); err != nil {
							return err
						}
						return people.UpsertBy(ctx, byEmail, bob)
					})
				}()
				require.Eventually(t, func() (waiting bool) {
					const anyWaiter = "SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
					return db.QueryRowContext(t.Context(), anyWaiter).Scan(&waiting) == nil && waiting
				}, time.Minute, time.Millisecond)
				require.NoError(t, other.Commit())
				require.NoError(t, <-done)
				require.Equal(t, want, names(t, people))
				require.True(t, runs == 1 || way.level == sql.LevelRepeatableRead, "the transaction ran %d times", runs)
			})
		}
	}
}
