package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type crate struct{ ID, Place, Weight int64 }

// depot is the stage of the tests about row locks. It has the crates 1 to 6, each in the place of its number, and a column that is not mapped.
type depot struct {
	*testing.T
	url    string
	db     *sql.DB
	store  *repokit.Store
	crates *repokit.Repository[crate, int64]
}

const depotTable = `CREATE TABLE crate (id BIGINT PRIMARY KEY, place BIGINT NOT NULL, weight BIGINT NOT NULL DEFAULT 0, sealed INT NOT NULL DEFAULT 0);
	INSERT INTO crate (id, place) VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6);`

func newDepot(t *testing.T, statements string, opts ...repokit.Option) depot {
	t.Helper()
	url := storetest.MySQL(t)
	storetest.ExecMySQL(t, url, depotTable+statements)
	return depot{T: t, url: url, db: outsider(t, url)}.through(url, opts...)
}

// through returns the depot as another store sees it.
func (d depot) through(url string, opts ...repokit.Option) depot {
	d.Helper()
	var err error
	d.store, err = repokit.Open(d.Context(), url, append([]repokit.Option{repokit.WithLockTimeout(time.Minute)}, opts...)...)
	require.NoError(d, err)
	d.Cleanup(func() { require.NoError(d, d.store.Close()) })
	d.crates = inDepot[crate, int64](d, "crate")
	return d
}

func inDepot[T any, K comparable](d depot, table string, opts ...repokit.RepositoryOption) *repokit.Repository[T, K] {
	d.Helper()
	r, err := repokit.For[T, K](d.Context(), d.store, append(opts, repokit.WithCollection(table))...)
	require.NoError(d, err)
	return r
}

func (d depot) exec(statement string) {
	d.Helper()
	_, err := d.db.ExecContext(d.Context(), statement)
	require.NoError(d, err)
}

// begin runs statements in another program's transaction.
func (d depot) begin(statements ...string) *sql.Tx {
	d.Helper()
	tx, err := d.db.BeginTx(d.Context(), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	require.NoError(d, err)
	for _, statement := range statements {
		_, err := tx.ExecContext(d.Context(), statement)
		require.NoError(d, err)
	}
	return tx
}

// free returns the numbers that a query selects from the rows which nobody has locked.
func (d depot) free(query string) (numbers []int64) {
	d.Helper()
	tx := d.begin()
	defer func() { require.NoError(d, tx.Rollback()) }()
	rows, err := tx.QueryContext(d.Context(), query+" FOR UPDATE SKIP LOCKED")
	require.NoError(d, err)
	defer func() { require.NoError(d, rows.Close()) }()
	for rows.Next() {
		numbers = append(numbers, 0)
		require.NoError(d, rows.Scan(&numbers[len(numbers)-1]))
	}
	require.NoError(d, rows.Err())
	return numbers
}

func (d depot) freeCrates() []int64 {
	return d.free("SELECT id FROM crate FORCE INDEX (PRIMARY) WHERE weight IS NOT NULL")
}

// start runs a transaction, and returns once n sessions are waiting for locks.
func (d depot) start(n int, opts contracts.TxOptions, fn func(context.Context) error) (end func() error) {
	d.Helper()
	ended := make(chan error, 1)
	go func() { ended <- d.store.TransactWith(d.Context(), opts, fn) }()
	d.awaitWaiters(n)
	return func() error { return <-ended }
}

func (d depot) awaitWaiters(n int) {
	d.Helper()
	require.Eventually(d, func() bool {
		waiters, err := storetest.MySQLWaiters(d.Context(), d.db)
		return err == nil && waiters == n
	}, 30*time.Second, 2*time.Millisecond, "%d sessions must come to wait", n)
}

func (d depot) find(ctx context.Context, q query.Query) (ids []int64, err error) {
	found, err := d.crates.Find(ctx, q)
	for _, c := range found {
		ids = append(ids, c.ID)
	}
	return ids, err
}

func (d depot) lock(ctx context.Context, ids ...int64) error {
	_, err := d.crates.GetMany(ctx, ids...)
	return err
}

// load adds 1 to a crate's weight, as plain code does.
func (d depot) load(ctx context.Context, id int64) error {
	c, err := d.crates.Get(ctx, id)
	if err != nil {
		return err
	}
	c.Weight++
	return d.crates.Update(ctx, c)
}

func (d depot) weights() string {
	return queryOne[string](d, d.db, "SELECT GROUP_CONCAT(weight ORDER BY id SEPARATOR ' ') FROM crate")
}

// crowd has n workers run a transaction some times each, and returns their errors.
func (d depot) crowd(n, times int, opts contracts.TxOptions, fn func(ctx context.Context, worker, round int) error) error {
	errs := make([]error, n)
	var workers sync.WaitGroup
	for worker := range n {
		workers.Go(func() {
			for round := 0; round < times && errs[worker] == nil; round++ {
				errs[worker] = d.store.TransactWith(d.Context(), opts, func(ctx context.Context) error { return fn(ctx, worker, round) })
			}
		})
	}
	workers.Wait()
	return errors.Join(errs...)
}

var (
	oneAttempt = contracts.TxOptions{Attempts: 1}
	byPlace    = []query.Order{query.Asc("place")}
)
