// Package contention_test puts PostgreSQL under contention.
package contention_test

import (
	"context"
	"database/sql"
	"errors"
	"math/rand/v2"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/postgres"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

type item struct {
	ID      int64
	Partner int64
	Version int64 `concurrency:"token"`
}

type label struct {
	ID      string
	Uses    int
	Version string `concurrency:"token"`
}

func open(t *testing.T, url string, opts ...repokit.Option) (*repokit.Store, *repokit.Repository[item, int64]) {
	t.Helper()
	store, err := repokit.Open(t.Context(), url, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	items, err := repokit.For[item, int64](t.Context(), store)
	require.NoError(t, err)
	return store, items
}

// atOnce runs n calls from a common start, and returns their errors.
func atOnce(n int, call func(i int) error) []error {
	errs, start := make([]error, n), make(chan struct{})
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	group.Wait()
	return errs
}

var errPaired = errors.New("already paired")

func pairWith(partner int64) func(*item) error {
	return func(it *item) error {
		if it.Partner != 0 {
			return errPaired
		}
		it.Partner = partner
		return nil
	}
}

func TestPairingHasOneWinnerWhateverTheDefaultIsolation(t *testing.T) {
	for _, level := range []string{"read committed", "repeatable read", "serializable"} {
		t.Run(level, func(t *testing.T) {
			// With one attempt, no retry can hide a serialization failure.
			server := storetest.Postgres(t) + "&default_transaction_isolation=" + url.QueryEscape(level)
			store, items := open(t, server, repokit.WithAttempts(1))
			asBatch := func(a, b int64) error {
				_, err := items.Batch().Mutate(a, pairWith(b)).Mutate(b, pairWith(a)).Save(t.Context(), contracts.BatchOptions{RequireAtomic: true})
				return err
			}
			asTransaction := func(a, b int64) error {
				return store.Transact(t.Context(), func(ctx context.Context) error {
					both, err := items.GetMany(ctx, a, b)
					if err != nil {
						return err
					}
					if err := errors.Join(pairWith(b)(both[0]), pairWith(a)(both[1])); err != nil {
						return err
					}
					return errors.Join(items.Update(ctx, both[0]), items.Update(ctx, both[1]))
				})
			}
			for range 5 {
				for _, pair := range []func(a, b int64) error{asBatch, asTransaction} {
					spare := [2]*item{{}, {}}
					require.NoError(t, errors.Join(items.Add(t.Context(), spare[0]), items.Add(t.Context(), spare[1])))
					winners := 0
					for _, err := range atOnce(10, func(i int) error { return pair(spare[i%2].ID, spare[1-i%2].ID) }) {
						if err == nil {
							winners++
						} else {
							require.ErrorIs(t, err, errPaired)
						}
					}
					require.Equal(t, 1, winners)
				}
			}
		})
	}
}

func TestTenThousandRandomBatchesOnHotRowsNeverDeadlock(t *testing.T) {
	const workers, batches, hot = 8, 10_000, 4
	server := cluster.Start(t).URL() // the counter belongs to the whole database
	store, items := open(t, server+"&synchronous_commit=off", repokit.WithAttempts(1), repokit.WithLockTimeout(time.Minute))
	labels, err := repokit.For[label, string](t.Context(), store)
	require.NoError(t, err)

	randomBatch := func(random *rand.Rand) contracts.Batch {
		id := 1 + random.Int64N(hot)
		name := string("aBcD"[id-1]) // in another order by bytes than by most collations
		return []contracts.Batch{
			items.Batch().Mutate(id, func(*item) error { return nil }),
			items.Batch().Upsert(&item{ID: id}),
			items.Batch().Add(&item{ID: id}),
			items.Batch().DeleteByKey(id),
			labels.Batch().Mutate(name, func(*label) error { return nil }),
			labels.Batch().Upsert(&label{ID: name}),
			labels.Batch().Add(&label{ID: name}),
			labels.Batch().DeleteByKey(name),
		}[random.IntN(8)]
	}
	require.NoError(t, errors.Join(atOnce(workers, func(worker int) error {
		random := rand.New(rand.NewPCG(1, uint64(worker)))
		for range batches / workers {
			parts := make([]contracts.Batch, 1+random.IntN(5))
			for i := range parts {
				parts[i] = randomBatch(random)
			}
			_, err := store.Save(t.Context(), contracts.BatchOptions{RequireAtomic: random.IntN(2) == 0}, parts...)
			if failed, ok := errors.AsType[*contracts.BatchError](err); ok {
				err = failed.Err // missing and duplicate keys are part of the game
			}
			if err != nil {
				return err
			}
		}
		return nil
	})...))
	stats := store.Stats()
	assert.Zero(t, stats.Deadlocks)
	assert.Greater(t, stats.Commits, int64(batches/4))

	require.NoError(t, store.Close())
	assert.Zero(t, deadlocksOnceCounted(t, server, batches))
}

// deadlocksOnceCounted reads PostgreSQL's counter, once the closed connections have reported all their transactions.
func deadlocksOnceCounted(t *testing.T, server string, transactions int) (deadlocks int) {
	t.Helper()
	db, err := sql.Open("postgres", server)
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	require.Eventually(t, func() bool {
		var counted, backends int
		err := db.QueryRowContext(t.Context(), `SELECT xact_commit + xact_rollback, numbackends, deadlocks
			FROM pg_stat_database WHERE datname = current_database()`).Scan(&counted, &backends, &deadlocks)
		return assert.NoError(t, err) && counted >= transactions && backends == 1
	}, time.Minute, 20*time.Millisecond)
	return deadlocks
}
