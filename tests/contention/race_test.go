package contention_test

import (
	"crypto/rand"
	"database/sql"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

var atomically = contracts.BatchOptions{RequireAtomic: true}

func keep(*item) error { return nil }

// race starts calls one at a time, each once the one before has ended, has paused or waits for a lock.
type race struct {
	t      *testing.T
	store  *repokit.Store
	items  *repokit.Repository[item, int64]
	db     *sql.DB
	name   string
	url    string
	calls  []chan error
	paused atomic.Int64
}

func newRace(t *testing.T, stored ...int64) *race {
	t.Helper()
	r, server := &race{t: t, name: rand.Text()}, storetest.Postgres(t)
	r.url = server + "&application_name=" + r.name
	// With one attempt, no retry can hide a deadlock.
	r.store, r.items = open(t, r.url, repokit.WithAttempts(1), repokit.WithLockTimeout(time.Minute))
	var err error
	r.db, err = sql.Open("postgres", server)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.db.Close()) })
	for _, id := range stored {
		require.NoError(t, r.items.Add(t.Context(), &item{ID: id}))
	}
	return r
}

func (r *race) start(call func() error) {
	r.t.Helper()
	ended := make(chan error, 1)
	r.calls = append(r.calls, ended)
	go func() { ended <- call() }()
	r.settle()
}

func (r *race) settle() {
	r.t.Helper()
	require.Eventually(r.t, func() bool {
		var settled int
		err := r.db.QueryRowContext(r.t.Context(),
			"SELECT count(*) FROM pg_stat_activity WHERE application_name = $1 AND pg_blocking_pids(pid) <> '{}'", r.name).Scan(&settled)
		for _, ended := range r.calls {
			settled += len(ended)
		}
		return err == nil && settled+int(r.paused.Load()) == len(r.calls)
	}, time.Minute, 5*time.Millisecond)
}

func (r *race) pauseUntil(goOn <-chan struct{}) {
	r.paused.Add(1)
	defer r.paused.Add(-1)
	select {
	case <-goOn:
	case <-r.t.Context().Done():
	}
}

func (r *race) save(batch contracts.Batch, opts contracts.BatchOptions) error {
	_, err := r.store.Save(r.t.Context(), opts, batch)
	return err
}

// finish returns the errors of the calls. They may lose to each other, but not by a deadlock or a timeout.
func (r *race) finish() (err error) {
	r.t.Helper()
	for _, ended := range r.calls {
		err = errors.Join(err, <-ended)
	}
	stats := r.store.Stats()
	require.Zero(r.t, stats.Deadlocks, "deadlocks")
	require.Zero(r.t, stats.LockTimeouts, "lock timeouts")
	return err
}

// insertWithoutCommit makes others who insert a key wait, until the function that it returns is called.
func (r *race) insertWithoutCommit(id int64) (rollBack func()) {
	r.t.Helper()
	tx, err := r.db.BeginTx(r.t.Context(), nil)
	require.NoError(r.t, err)
	_, err = tx.ExecContext(r.t.Context(), "INSERT INTO item VALUES ($1, 0, 1)", id)
	require.NoError(r.t, err)
	return func() { require.NoError(r.t, tx.Rollback()) }
}
