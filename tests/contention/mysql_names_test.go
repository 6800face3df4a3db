//go:build soak

package contention_test

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// The servers are the test's own, since others who read InnoDB's list of waits would keep it from being up to date.
func TestAUserWhoSeesInnoDBsWaitsGivesWayOnlyInARealCycle(t *testing.T) {
	servers := map[string]*cluster.MySQL{"MariaDB": cluster.StartMariaDB(t)}
	if bin := os.Getenv("REPOKIT_MYSQL9_BIN"); bin != "" {
		servers["MySQL"] = cluster.StartMySQLFrom(t, bin, "--performance-schema=ON")
	}
	for name, server := range servers {
		store, items := open(t, storetest.MySQLOn(t, server.URL()), repokit.WithAttempts(1), repokit.WithLockTimeout(time.Minute))
		require.NoError(t, errors.Join(items.Add(t.Context(), &item{ID: 1}), items.Add(t.Context(), &item{ID: 2})))
		lock := func(ctx context.Context) error { return store.Lock(ctx, "a") }
		get := func(id int64) step {
			return func(ctx context.Context) error { return errorOf(items.Get(ctx, id)) }
		}
		// The third holds the row that the name's holder waits for, and in the end asks for the waiter's row or its own.
		// The wait that is no cycle comes first, since an earlier look would leave the list of waits stale.
		for i, want := range []error{nil, contracts.ErrDeadlock} {
			last := int64(i + 1)
			steps := [][2]step{{get(2), lock}, {lock, get(1)}, {get(1), func(ctx context.Context) error {
				time.Sleep(700 * time.Millisecond) // longer than a user who cannot see would wait
				return get(last)(ctx)
			}}}
			var holding sync.WaitGroup
			holding.Add(len(steps))
			errs := atOnce(len(steps), func(i int) error {
				return store.Transact(t.Context(), func(ctx context.Context) error {
					err := steps[i][0](ctx)
					holding.Done()
					holding.Wait()
					return errors.Join(err, steps[i][1](ctx))
				})
			})
			require.ErrorIs(t, errs[0], want, name)
			require.NoError(t, errors.Join(errs[1:]...), name)
		}
	}
}

func TestHundredsOfTransactionsAskTheirOwnQuestionsAtOnceOnMariaDB(t *testing.T) {
	const callers = 400
	url := storetest.MySQLOn(t, cluster.StartMariaDB(t, "--max-connections=500").URL())
	store, err := repokit.New(t.Context(), mysql.FromDB(storetest.OpenMySQL(t, storetest.MySQLConfig(t, url))), repokit.WithLockTimeout(time.Minute))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	items, err := repokit.For[item, int64](t.Context(), store)
	require.NoError(t, err)
	var asking sync.WaitGroup
	asking.Add(callers)
	require.NoError(t, errors.Join(atOnce(callers, func(i int) error {
		arrive := sync.OnceFunc(asking.Done)
		defer arrive()
		return store.TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
			_, err := items.Count(ctx, query.Eq("partner", i))
			arrive()
			asking.Wait()
			return err
		})
	})...))
}
