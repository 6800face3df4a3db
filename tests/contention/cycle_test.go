package contention_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lib/pq"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

// step takes one lock of a transaction.
type step func(context.Context) error

func (r *race) get(id int64) step {
	return func(ctx context.Context) error { return errorOf(r.items.Get(ctx, id)) }
}

func (r *race) nested(inner step) step {
	return func(ctx context.Context) error { return r.store.Transact(ctx, inner) }
}

// twoSteps starts a transaction that pauses between its steps until resume is called, which returns once the second has settled.
func (r *race) twoSteps(first, second step) (resume func()) {
	goOn := make(chan struct{})
	r.start(r.transact(func(ctx context.Context) error {
		if err := first(ctx); err != nil {
			return err
		}
		r.pauseUntil(goOn)
		return second(ctx)
	}))
	return func() {
		paused := r.paused.Load()
		close(goOn)
		require.Eventually(r.t, func() bool { return r.paused.Load() < paused }, time.Minute, time.Millisecond)
		r.settle()
	}
}

// withoutDeadlockSearch has the test use a server that would leave a cycle to the lock timeout.
func withoutDeadlockSearch(t *testing.T) {
	t.Setenv("REPOKIT_POSTGRES_URL", cluster.Start(t, "deadlock_timeout=1h").URL())
}

// gaveWay checks that of the calls only one has failed, for a cycle.
func (r *race) gaveWay(loser int) {
	r.t.Helper()
	for i, ended := range r.calls {
		if err := <-ended; i != loser {
			require.NoError(r.t, err)
		} else {
			require.ErrorIs(r.t, err, contracts.ErrDeadlock)
		}
	}
}

func TestTheCallerThatIsOutOfOrderFindsTheCycleItself(t *testing.T) {
	withoutDeadlockSearch(t)
	// Each case gives a step that locks something early in the lock order, and one that locks something later.
	for name, stage := range map[string]func(*race) (early, late step){
		"Get": func(r *race) (step, step) { return r.get(1), r.get(3) },
		"GetMany": func(r *race) (step, step) {
			return func(ctx context.Context) error { return errorOf(r.items.GetMany(ctx, 1, 2)) }, r.get(3)
		},
		"Mutate": func(r *race) (step, step) {
			return func(ctx context.Context) error { return errorOf(r.items.Mutate(ctx, 1, keep)) }, r.get(3)
		},
		"nested transactions": func(r *race) (step, step) { return r.nested(r.get(1)), r.nested(r.get(3)) },
		"a question": func(r *race) (step, step) {
			return func(ctx context.Context) error { return errorOf(r.items.Count(ctx, query.Eq("partner", 7))) }, r.get(3)
		},
		"a named lock": func(r *race) (step, step) {
			return func(ctx context.Context) error { return r.store.Lock(ctx, r.name) }, r.get(3)
		},
		"rows that a third transaction refers to": func(r *race) (step, step) {
			r.lines()
			third, err := r.db.BeginTx(r.t.Context(), nil)
			require.NoError(r.t, err)
			r.t.Cleanup(func() { _ = third.Rollback() })
			require.NoError(r.t, errorOf(third.ExecContext(r.t.Context(), "SELECT FROM item FOR KEY SHARE")))
			return r.get(1), r.get(3)
		},
		"partitions": func(r *race) (step, step) {
			r.exec(`DROP TABLE item; CREATE TABLE item (id int8 PRIMARY KEY, partner int8 NOT NULL, version int8 NOT NULL) PARTITION BY RANGE (id);
				CREATE TABLE low PARTITION OF item FOR VALUES FROM (0) TO (3); CREATE TABLE high PARTITION OF item DEFAULT;
				INSERT INTO item VALUES (1, 0, 1), (3, 0, 1)`)
			return r.get(1), r.get(3)
		},
		"row security and a narrow role": func(r *race) (step, step) {
			role := pq.QuoteIdentifier(r.name)
			var schema string
			require.NoError(r.t, r.db.QueryRowContext(r.t.Context(), "SELECT current_schema()").Scan(&schema))
			r.exec(fmt.Sprintf(`CREATE ROLE %[1]s; GRANT %[1]s TO CURRENT_USER; GRANT USAGE ON SCHEMA %[2]s TO %[1]s; GRANT SELECT, UPDATE ON item TO %[1]s;
				ALTER TABLE item ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON item USING (partner = 0)`, role, schema))
			r.t.Cleanup(func() { storetest.Exec(r.t, r.url, "DROP OWNED BY "+role+"; DROP ROLE "+role) })
			r.store, r.items = open(r.t, r.url+"&role="+r.name, repokit.WithAttempts(1))
			return r.get(1), r.get(3)
		},
	} {
		for _, closer := range []string{"in order", "out of order"} {
			t.Run(name+", closed "+closer, func(t *testing.T) {
				r := newRace(t, 1, 2, 3)
				early, late := stage(r)
				inOrder, outOfOrder := r.twoSteps(early, late), r.twoSteps(late, early)
				if closer == "in order" {
					inOrder, outOfOrder = outOfOrder, inOrder
				}
				inOrder()
				outOfOrder()
				r.gaveWay(1)
			})
		}
	}
}

func TestACycleThroughAThirdTransactionIsFound(t *testing.T) {
	withoutDeadlockSearch(t)
	r := newRace(t, 1, 2, 3)
	for _, resume := range []func(){r.twoSteps(r.get(3), r.get(1)), r.twoSteps(r.get(1), r.get(2)), r.twoSteps(r.get(2), r.get(3))} {
		resume()
	}
	r.gaveWay(0)
}

func TestACallerThatOthersWaitForDoesNotGiveWayWithoutACycle(t *testing.T) {
	r := newRace(t, 1, 2)
	holder := r.twoSteps(r.get(1), r.get(1))
	outOfOrder := r.twoSteps(r.get(2), r.get(1))
	r.start(r.transact(r.get(2)))
	outOfOrder()
	// It has looked again once its statement is another.
	started := func() (at time.Time) {
		require.NoError(t, r.db.QueryRowContext(t.Context(), "SELECT max(query_start) FROM pg_stat_activity WHERE application_name = $1", r.name).Scan(&at))
		return at
	}
	first := started()
	require.Eventually(t, func() bool { return started().After(first) }, time.Minute, time.Millisecond)
	holder()
	require.NoError(t, r.finish())
}

func TestAWaitOutOfOrderEndsWithTheLockTimeoutAndLeavesItAsItWas(t *testing.T) {
	r := newRace(t, 1, 2)
	holder := r.twoSteps(r.get(1), r.get(1))
	both := func(ctx context.Context) error { return errors.Join(r.get(2)(ctx), r.get(1)(ctx)) }
	require.ErrorIs(t, r.store.TransactWith(t.Context(), contracts.TxOptions{LockTimeout: 120 * time.Millisecond}, both), contracts.ErrLockTimeout)
	var limit string
	r.start(r.transact(func(ctx context.Context) error {
		return errors.Join(both(ctx), r.store.SQL(ctx, func(db contracts.DBTX) error { return db.QueryRowContext(ctx, "SHOW lock_timeout").Scan(&limit) }))
	}))
	holder()
	require.NoError(t, errors.Join(<-r.calls[0], <-r.calls[1]))
	require.Equal(t, "1min", limit)
}

// Each attempt finds one more row that it should have locked first.
func TestOnlyAChosenNumberOfAttemptsLimitsGivingWay(t *testing.T) {
	withoutDeadlockSearch(t)
	const rows = 6
	for attempts, want := range map[int]error{0: nil, 3: contracts.ErrDeadlock} {
		r := newRace(t, 1, 2, 3, 4, 5, 6)
		store, items := open(t, r.url)
		var runs atomic.Int64
		err := store.TransactWith(t.Context(), contracts.TxOptions{Attempts: attempts}, func(ctx context.Context) error {
			rival := rows - runs.Add(1)
			for id := int64(rows); id > 0; id-- {
				if id == rival {
					r.twoSteps(r.get(id), r.get(rows))()
				}
				if _, err := items.Get(ctx, id); err != nil {
					return err
				}
			}
			return nil
		})
		require.ErrorIs(t, err, want)
		require.EqualValues(t, cmp.Or(attempts, rows), runs.Load())
		require.NoError(t, r.finish())
	}
}

// Each holder keeps the row for longer than the caller waits between two looks, and the next is always queued.
func TestACallerThatIsOutOfOrderGetsToTheFrontOfAQueue(t *testing.T) {
	r := newRace(t, 1, 2)
	var served atomic.Bool
	for range 3 {
		r.start(func() (err error) {
			for turn := 0; turn < 30 && err == nil && !served.Load(); turn++ {
				err = r.store.Transact(t.Context(), func(ctx context.Context) error {
					return errors.Join(r.get(1)(ctx), r.store.SQL(ctx, func(db contracts.DBTX) error {
						r.paused.Add(1)
						defer r.paused.Add(-1)
						return errorOf(db.ExecContext(ctx, "SELECT pg_sleep(0.3)"))
					}))
				})
			}
			if !served.Load() {
				err = errors.Join(err, errors.New("the caller never had its turn"))
			}
			return err
		})
	}
	require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error { return errors.Join(r.get(2)(ctx), r.get(1)(ctx)) }))
	served.Store(true)
	require.NoError(t, r.finish())
}

func TestARetryReadsATableThatOnlyItsLaterSearchPathFinds(t *testing.T) {
	withoutDeadlockSearch(t)
	r, tenant := newRace(t, 1, 2), newRace(t)
	var schema string
	require.NoError(t, tenant.db.QueryRowContext(t.Context(), "SELECT current_schema()").Scan(&schema))
	store, items := open(t, r.url)
	labels, err := repokit.For[label, string](t.Context(), store)
	require.NoError(t, err)
	require.NoError(t, labels.Add(t.Context(), &label{ID: "a"}))
	tenant.exec("INSERT INTO item VALUES (1, 0, 1)")
	runs := 0
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		path := func(to string) error {
			return store.SQL(ctx, func(db contracts.DBTX) error { return errorOf(db.ExecContext(ctx, "SET LOCAL search_path TO "+to)) })
		}
		if err := errors.Join(path(schema), errorOf(items.Get(ctx, 1)), path("DEFAULT"), errorOf(labels.Get(ctx, "a"))); err != nil {
			return err
		}
		if runs++; runs == 1 {
			r.twoSteps(r.get(1), func(ctx context.Context) error {
				return r.store.SQL(ctx, func(db contracts.DBTX) error { return errorOf(db.ExecContext(ctx, "SELECT FROM label FOR UPDATE")) })
			})()
		}
		return errorOf(items.Get(ctx, 1))
	}))
	require.Equal(t, 2, runs)
	require.NoError(t, r.finish())
}
