package filters_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/lib/pq"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

type member struct {
	ID      int
	Email   string
	Tags    []string
	Joined  time.Time
	Version int64 `concurrency:"token"`
}

func members(t testing.TB, store *repokit.Store) *repokit.Repository[member, int] {
	t.Helper()
	r, err := repokit.For[member, int](t.Context(), store)
	require.NoError(t, err)
	_, err = r.Batch().Add(
		&member{1, "Ann@example.com", []string{"go"}, noon, 0},
		&member{2, `b\?`, []string{"db"}, noon.Add(time.Hour), 0},
	).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	return r
}

func ids(t *testing.T, r *repokit.Repository[member, int], where query.Filter) (keys []int) {
	t.Helper()
	for m, err := range r.Stream(t.Context(), query.Query{Where: where}) {
		require.NoError(t, err, "%v", where)
		keys = append(keys, m.ID)
	}
	return keys
}

func TestATimeInAnSQLFilterComparesAsAnInstant(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		assert.Equal(t, []int{1}, ids(t, members(t, open(t, url)), query.SQL("t.joined <= ?", noon.In(time.FixedZone("", 5*3600)))))
	})
}

func TestPostgreSQLsOwnSyntaxWorksInAFilterOnEachDriver(t *testing.T) {
	for _, driver := range []string{"postgres", "pgx"} {
		db, err := sql.Open(driver, storetest.Postgres(t)+"&standard_conforming_strings=off")
		require.NoError(t, err)
		store, err := repokit.New(t.Context(), postgres.FromDB(db))
		require.NoError(t, err)
		r := members(t, store)
		for _, where := range []query.Filter{
			query.SQL("t.tags ?? ?", "db"),
			query.SQL("t.tags ??| ?", pq.Array([]string{"db", "web"})),
			query.SQL("t.id = ANY(?) AND t.joined > ?", pq.Array([]int{1, 2}), noon),
			query.SQL(`t.email = $q$b\?$q$ AND t.email = 'b\' || '?' AND t.id = ?::int`, 2),
			query.EqFold("email", `B\?`),
			query.Has("tags", "db"),
		} {
			assert.Equal(t, []int{2}, ids(t, r, where), "%s: %v", driver, where)
		}
		require.NoError(t, store.Close())
		require.NoError(t, db.Close())
	}
}

func TestAMalformedFragmentLeavesItsTransactionUsable(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := open(t, url)
		r := members(t, store)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			for _, where := range []query.Filter{
				query.SQL("t.id = $1", 1), query.SQL("t.id = ?", []int{1}), query.SQL("t.id = ?", make(chan int)), query.SQL("t.email = ?", "\x00"),
				query.SQL("t.id IN (?)", make([]int, 40_000)), {Op: query.OpSQL},
			} {
				_, err := r.Find(ctx, query.Query{Where: where})
				require.ErrorIs(t, err, contracts.ErrInvalid)
			}
			return r.DeleteByKey(ctx, 1)
		}))
	})
}

func TestAFragmentThatTheDatabaseRefusesIsInvalid(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		r := members(t, open(t, url))
		for named, sql := range map[string]string{"colour": "t.colour = 1", "shout": "shout(t.email)", "syntax": "t.id = = 1"} {
			_, err := r.DeleteWhere(t.Context(), query.SQL(sql), atomically)
			require.ErrorIs(t, err, contracts.ErrInvalid)
			assert.ErrorContains(t, err, named)
		}
	})
}

func TestEverNewFragmentsDoNotPileUpOnTheServer(t *testing.T) {
	store := open(t, storetest.Postgres(t))
	r := members(t, store)
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		for i := range 400 {
			_, err := r.Count(ctx, query.SQL(fmt.Sprint("t.id = ", i)))
			require.NoError(t, err)
		}
		n, err := r.Count(ctx, query.SQL("(SELECT count(*) FROM pg_prepared_statements) < 300"))
		assert.Equal(t, 2, n)
		return err
	}))
}

func TestAFragmentSeesUnmappedColumnsAndDeletesATree(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := open(t, url, "CREATE TABLE node (id int PRIMARY KEY, v int, hidden int, FOREIGN KEY (v) REFERENCES node (id))",
			"INSERT INTO node VALUES (1, NULL, 7), (2, 1, 7), (3, 2, 7), (4, NULL, 8)")
		result, err := cellsOf[*int](t, store, "node").DeleteWhere(t.Context(), query.SQL("t.hidden = ? -- the old ones", 7), atomically)
		require.NoError(t, err)
		assert.Equal(t, 3, result.Deleted)
	})
}

func TestMutateWhereAsksTheDatabaseAgainAfterATriggerHasChangedWhatAFragmentTests(t *testing.T) {
	store := open(t, storetest.SQLite(t), "CREATE TABLE node (id int PRIMARY KEY, v int, hidden int)", "INSERT INTO node VALUES (1, 0, 7), (2, 0, 7), (3, 0, 7)",
		"CREATE TRIGGER hide AFTER UPDATE OF v ON node WHEN new.id = 1 BEGIN UPDATE node SET hidden = 8 WHERE id = 2; END")
	result, err := cellsOf[int](t, store, "node").MutateWhere(t.Context(), query.SQL("t.hidden = 7"), atomically, func(c *cell[int]) error {
		c.V++
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, []int{2, 1}, []int{result.Updated, result.Skipped})
}

func TestTheFiltersWorkForARoleThatMayDeleteButNotLock(t *testing.T) {
	url, role := storetest.Postgres(t), "repokit_test_"+strings.ToLower(rand.Text())
	storetest.Exec(t, url, fmt.Sprintf(`CREATE ROLE %[1]s; CREATE SCHEMA %[1]s; CREATE COLLATION %[1]s.own FROM "C.utf8";
		CREATE TABLE node (id int PRIMARY KEY, v text COLLATE %[1]s.own); INSERT INTO node VALUES (1, 'É'), (2, 'é'), (3, 'b'), (4, 'b');
		GRANT SELECT, DELETE ON node TO %[1]s; DO $$BEGIN EXECUTE format('GRANT USAGE ON SCHEMA %%I TO %[1]s', current_schema); END$$`, role))
	t.Cleanup(func() {
		storetest.Exec(t, url, fmt.Sprintf("DROP SCHEMA %[1]s CASCADE; DROP OWNED BY %[1]s; DROP ROLE %[1]s", role))
	})
	nodes := cellsOf[string](t, open(t, url+"&role="+role), "node")
	for _, where := range []query.Filter{query.EqFold("v", "é"), query.SQL("t.v = ? OR t.id < 0 -- any", "b")} {
		result, err := nodes.DeleteWhere(t.Context(), where, atomically)
		require.NoError(t, err)
		assert.Equal(t, 2, result.Deleted)
	}
}
