package contention_test

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

var impatient = contracts.TxOptions{LockTimeout: 50 * time.Millisecond}

func (r *race) count(where query.Filter) step {
	return func(ctx context.Context) error { return errorOf(r.items.Count(ctx, where)) }
}

func TestQuestionsAndNamedLocksShareTheBoundOfReservations(t *testing.T) {
	r := newRace(t)
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		batch := r.items.Batch()
		for id := range int64(30) {
			batch.Add(&item{ID: -1 - id})
		}
		require.NoError(t, errorOf(batch.Save(ctx, atomically)))
		for i := range int64(300) {
			require.NoError(t, r.count(query.Eq("partner", i))(ctx))
			require.ErrorIs(t, r.get(i)(ctx), contracts.ErrNotFound)
		}
		require.LessOrEqual(t, r.advisoryLocks(ctx), 64)
		return nil
	}))
}

// A server of its own, since the lock that stands for all names would hold up other tests.
func TestAnyNumberOfNamedLocksExcludesOthersWithFewLocks(t *testing.T) {
	store, _ := open(t, cluster.Start(t).URL())
	r := &race{t: t, store: store}
	lock := func(i int) step { return func(ctx context.Context) error { return store.Lock(ctx, strconv.Itoa(i)) } }
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		for i := range 300 {
			require.NoError(t, lock(i)(ctx))
		}
		require.LessOrEqual(t, r.advisoryLocks(ctx), 64)
		require.ErrorIs(t, store.TransactWith(t.Context(), impatient, lock(299)), contracts.ErrLockTimeout)
		return nil
	}))
}

func TestTypesThatMapOneTableAskTheSameQuestion(t *testing.T) {
	type other struct {
		Version int32  `concurrency:"token"`
		Partner string `db:"PARTNER"`
		ID      int32
	}
	r := newRace(t)
	others, err := repokit.For[other, int32](t.Context(), r.store, repokit.WithCollection("ITEM"))
	require.NoError(t, err)
	ask := func(partner string) error {
		return r.store.TransactWith(t.Context(), impatient, func(ctx context.Context) error {
			return errorOf(others.Count(ctx, query.And(query.Eq("PARTNER", partner), query.Eq("version", 2))))
		})
	}
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, r.count(query.And(query.Eq("version", 2), query.Eq("partner", 7)))(ctx))
		require.ErrorIs(t, ask("7"), contracts.ErrLockTimeout)
		return ask("8")
	}))
}

func TestAQuestionIsAskedOfTheTableThatTheSearchPathFinds(t *testing.T) {
	r, tenant := newRace(t), newRace(t)
	var schema string
	require.NoError(t, tenant.db.QueryRowContext(t.Context(), "SELECT current_schema()").Scan(&schema))
	ask := func() error { return tenant.store.TransactWith(t.Context(), impatient, tenant.count(query.All())) }
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, errors.Join(r.count(query.All())(ctx), ask()))
		require.NoError(t, r.store.SQL(ctx, func(db contracts.DBTX) error { return errorOf(db.ExecContext(ctx, "SET LOCAL search_path = "+schema)) }))
		require.NoError(t, r.count(query.All())(ctx))
		require.ErrorIs(t, ask(), contracts.ErrLockTimeout)
		return nil
	}))
}

func TestAWaitBeforeTheSnapshotLeavesNoLockOnItsSession(t *testing.T) {
	r := newRace(t)
	opts := contracts.TxOptions{Isolation: sql.LevelSerializable}
	ask := func(partners ...any) step { return r.count(query.In("partner", partners...)) }
	holder := r.twoSteps(ask(5), func(ctx context.Context) error { return r.items.Add(ctx, &item{ID: 1, Partner: 5}) })
	brief := opts
	brief.LockTimeout = impatient.LockTimeout
	require.ErrorIs(t, r.store.TransactWith(t.Context(), brief, ask(1, 2, 3, 4, 5, 6, 7, 8, 9)), contracts.ErrLockTimeout)
	require.Eventually(t, func() bool {
		left := 1
		err := r.db.QueryRowContext(t.Context(),
			"SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND application_name = $1", r.name).Scan(&left)
		return err == nil && left == 2
	}, time.Minute, 5*time.Millisecond, "only the holder's two locks are left")
	count, level := 0, ""
	r.start(func() error {
		return r.store.TransactWith(t.Context(), opts, func(ctx context.Context) (err error) {
			count, err = r.items.Count(ctx, query.Eq("partner", 5))
			return errors.Join(err, r.store.SQL(ctx, func(db contracts.DBTX) error {
				return db.QueryRowContext(ctx, "SHOW transaction_isolation").Scan(&level)
			}))
		})
	})
	holder()
	require.NoError(t, errors.Join(<-r.calls[0], <-r.calls[1]))
	require.Equal(t, 1, count)
	require.Equal(t, "serializable", level)
}

func TestARoleThatMayNotUseAdvisoryLocksDoesNotClaimThem(t *testing.T) {
	server := cluster.Start(t).URL()
	_, items := open(t, server)
	require.NoError(t, items.Add(t.Context(), &item{ID: 1}))
	storetest.Exec(t, server, "CREATE ROLE app; GRANT ALL ON item TO app; REVOKE EXECUTE ON FUNCTION pg_advisory_xact_lock_shared(int8) FROM PUBLIC")
	store, items := open(t, server+"&role=app")
	require.False(t, store.Capabilities().QuestionLocks)
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		require.ErrorIs(t, store.Lock(ctx, "a"), contracts.ErrNotSupported)
		return errorOf(items.Find(ctx, query.Query{}))
	}))
	require.NoError(t, store.TransactWith(t.Context(), payment, func(ctx context.Context) error {
		read := func(ctx context.Context) error { return errorOf(items.Get(ctx, 1)) }
		brief := payment
		brief.LockTimeout = impatient.LockTimeout
		require.NoError(t, read(ctx))
		require.ErrorIs(t, store.TransactWith(t.Context(), brief, read), contracts.ErrLockTimeout, "payments do not share")
		return nil
	}))
}
