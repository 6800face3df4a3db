package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// bully holds crate 2 in a transaction that has written so much that InnoDB makes any other the victim of a deadlock with it.
func (d depot) bully() *sql.Tx {
	return d.begin("UPDATE crate SET sealed = 1 WHERE id = 2", "INSERT INTO ballast SELECT a.id FROM crate a, crate b")
}

const ballast = "CREATE TABLE ballast (n INT)"

// closeCycle has the bully ask for crate 1, and end once it has got it.
func (d depot) closeCycle(bully *sql.Tx) {
	d.Helper()
	_, err := bully.ExecContext(d.Context(), "UPDATE crate SET weight = weight + 10 WHERE id = 1")
	require.NoError(d, err)
	require.NoError(d, bully.Commit())
}

func TestAVictimOfADeadlockStoresAllOfItsWorkOnceWhateverItIgnores(t *testing.T) {
	heavier := func(c *crate) error {
		c.Weight++
		return nil
	}
	for name, loadTwo := range map[string]func(context.Context, depot){
		"a read": func(ctx context.Context, d depot) { _ = d.load(ctx, 2) },
		"a nested Transact": func(ctx context.Context, d depot) {
			_ = d.store.Transact(ctx, func(ctx context.Context) error { return d.load(ctx, 2) })
		},
		"a best-effort batch": func(ctx context.Context, d depot) {
			_, _ = d.crates.Batch().Mutate(2, heavier).DeleteByKey(9).Save(ctx, contracts.BatchOptions{})
		},
		"an atomic batch": func(ctx context.Context, d depot) {
			_, _ = d.crates.Batch().Update(&crate{2, 2, 1}, &crate{4, 4, 0}).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
		},
		"raw SQL in a nested Transact": func(ctx context.Context, d depot) {
			_ = d.store.Transact(ctx, func(ctx context.Context) error {
				return d.store.SQL(ctx, func(db contracts.DBTX) error {
					_, _ = db.ExecContext(ctx, "UPDATE crate SET weight = weight + 1 WHERE id = 2")
					return nil
				})
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDepot(t, ballast)
			for _, c := range []struct {
				opts    contracts.TxOptions
				err     error
				weights string
			}{{oneAttempt, contracts.ErrDeadlock, "10 0 0 0 0 0"}, {contracts.TxOptions{}, nil, "21 1 1 0 0 0"}} {
				bully := d.bully()
				end := d.start(1, c.opts, func(ctx context.Context) error {
					err := d.load(ctx, 1)
					loadTwo(ctx, d)
					_ = d.load(ctx, 3)
					return err
				})
				d.closeCycle(bully)
				require.ErrorIs(t, end(), c.err)
				require.Equal(t, c.weights, d.weights())
			}
		})
	}
}

func TestWorkThatLocksInOrderIsNotChargedAnAttemptAsAVictim(t *testing.T) {
	d := newDepot(t, ballast, repokit.WithAttempts(1))
	bully, runs := d.bully(), 0
	end := d.start(1, oneAttempt, func(ctx context.Context) error {
		runs++
		return d.store.Transact(ctx, func(ctx context.Context) error { return errors.Join(d.lock(ctx, 1, 2), d.load(ctx, 1)) })
	})
	d.closeCycle(bully)
	require.NoError(t, end())
	require.Equal(t, 1, runs)

	bully, ended := d.bully(), make(chan error)
	go func() {
		_, err := d.crates.Batch().Update(&crate{1, 1, 5}, &crate{2, 2, 5}).Save(t.Context(), contracts.BatchOptions{Transition: true})
		ended <- err
	}()
	d.awaitWaiters(1)
	d.closeCycle(bully)
	require.NoError(t, <-ended)
	require.Equal(t, "5 5 0 0 0 0", d.weights())
}

// The write waits behind a transaction that shares its row, and which then comes to want that row for itself.
func TestALoneWriteIsNotChargedAnAttemptAsAVictim(t *testing.T) {
	d := newDepot(t, ballast, repokit.WithAttempts(1))
	bully, ended := d.bully(), make(chan error)
	require.NoError(t, bully.QueryRowContext(t.Context(), "SELECT weight FROM crate WHERE id = 1 LOCK IN SHARE MODE").Scan(new(int)))
	go func() { ended <- d.crates.Update(t.Context(), &crate{1, 1, 5}) }()
	d.awaitWaiters(1)
	d.closeCycle(bully)
	require.NoError(t, <-ended)
	require.Equal(t, "5 0 0 0 0 0", d.weights())
}

func TestANestedTransactionThatFailsKeepsItsRowsLockedAsTheReportSays(t *testing.T) {
	d := newDepot(t, "")
	require.True(t, d.store.Capabilities().KeepsRowLocks)
	errGivenUp := errors.New("given up")
	require.NoError(t, d.store.Transact(t.Context(), func(ctx context.Context) error {
		require.NoError(t, d.load(ctx, 1))
		require.ErrorIs(t, d.store.Transact(ctx, func(ctx context.Context) error { return errors.Join(d.load(ctx, 2), errGivenUp) }), errGivenUp)
		require.Equal(t, []int64{3, 4, 5, 6}, d.freeCrates())
		return nil
	}))
	require.Equal(t, "1 0 0 0 0 0", d.weights())
}

func (d depot) totalWeight() int { return queryOne[int](d, d.db, "SELECT SUM(weight) FROM crate") }

func TestSeparateGetsInAnyOrderAllSucceedUnderHeavyContention(t *testing.T) {
	const workers, times = 12, 15
	for name, pick := range map[string]func(worker int) []int64{
		"two rows, each worker in one direction": func(worker int) []int64 { return []int64{int64(1 + worker%2), int64(2 - worker%2)} },
		"three of four rows": func(int) []int64 {
			order := rand.Perm(4)
			return []int64{int64(order[0] + 1), int64(order[1] + 1), int64(order[2] + 1)}
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDepot(t, "")
			var picks [workers][times][]int64
			for worker := range workers {
				for round := range times {
					picks[worker][round] = pick(worker)
				}
			}
			require.NoError(t, d.crowd(workers, times, contracts.TxOptions{}, func(ctx context.Context, worker, round int) error {
				for _, id := range picks[worker][round] {
					if err := d.load(ctx, id); err != nil {
						return err
					}
				}
				return nil
			}))
			require.Equal(t, workers*times*len(pick(0)), d.totalWeight())
			t.Logf("%+v", d.store.Stats())
		})
	}
}

// Adding a row shares the lock on the row that it refers to, so any two of these transactions deadlock.
func TestCallersWhoEachReferToARowCanAllChangeIt(t *testing.T) {
	const workers, times = 12, 15
	type tag struct{ ID, Crate int64 }
	for name, first := range map[string]func(context.Context, depot, int) error{
		"at once":      func(context.Context, depot, int) error { return nil },
		"under a name": func(ctx context.Context, d depot, worker int) error { return d.store.Lock(ctx, strconv.Itoa(worker)) },
	} {
		t.Run(name, func(t *testing.T) {
			d := newDepot(t, "CREATE TABLE tag (id BIGINT AUTO_INCREMENT PRIMARY KEY, crate BIGINT NOT NULL, FOREIGN KEY (crate) REFERENCES crate (id))")
			tags := inDepot[tag, int64](d, "tag")
			require.NoError(t, d.crowd(workers, times, contracts.TxOptions{}, func(ctx context.Context, worker, _ int) error {
				if err := errors.Join(first(ctx, d, worker), tags.Add(ctx, &tag{Crate: 1})); err != nil {
					return err
				}
				return d.load(ctx, 1)
			}))
			require.Equal(t, workers*times, d.totalWeight())
			require.Equal(t, workers*times, queryOne[int](t, d.db, "SELECT COUNT(*) FROM tag"))
			t.Logf("%+v", d.store.Stats())
		})
	}
}

// The insert locks both crates, so a caller can lose in it before it has asked for either, or after it has locked just one first.
func TestCallersWhoEachReferToTwoRowsCanAllChangeThemInEitherOrder(t *testing.T) {
	const workers, times = 12, 15
	type move struct{ ID, Source, Target int64 }
	d := newDepot(t, `CREATE TABLE move (id BIGINT AUTO_INCREMENT PRIMARY KEY, source BIGINT NOT NULL, target BIGINT NOT NULL,
		FOREIGN KEY (source) REFERENCES crate (id), FOREIGN KEY (target) REFERENCES crate (id))`)
	moves := inDepot[move, int64](d, "move")
	require.NoError(t, d.crowd(workers, times, contracts.TxOptions{}, func(ctx context.Context, worker, _ int) error {
		m := &move{Source: int64(1 + worker%2), Target: int64(2 - worker%2)}
		if err := moves.Add(ctx, m); err != nil {
			return err
		}
		if err := d.load(ctx, m.Source); err != nil {
			return err
		}
		return d.load(ctx, m.Target)
	}))
	require.Equal(t, 2*workers*times, d.totalWeight())
	require.Equal(t, workers*times, queryOne[int](t, d.db, "SELECT COUNT(*) FROM move"))
	t.Logf("%+v", d.store.Stats())
}

// The labels are in another order by bytes than by their collation.
func TestRandomBatchesOnHotRowsAllSucceed(t *testing.T) {
	const workers, times = 8, 30
	d := newDepot(t, "CREATE TABLE label (id VARCHAR(9) COLLATE utf8mb4_general_ci PRIMARY KEY, n BIGINT NOT NULL)")
	labels := inDepot[numbered[string], string](d, "label")
	randomBatch := func(random *rand.Rand) contracts.Batch {
		id := 1 + random.Int64N(4)
		name := string("aBcD"[id-1])
		return []contracts.Batch{
			d.crates.Batch().Mutate(id, func(*crate) error { return nil }),
			d.crates.Batch().Upsert(&crate{ID: id}),
			d.crates.Batch().Add(&crate{ID: id}),
			d.crates.Batch().DeleteByKey(id),
			labels.Batch().Mutate(name, func(*numbered[string]) error { return nil }),
			labels.Batch().Upsert(&numbered[string]{ID: name}),
			labels.Batch().Add(&numbered[string]{ID: name}),
			labels.Batch().DeleteByKey(name),
		}[random.IntN(8)]
	}
	errs := make([]error, workers)
	var group sync.WaitGroup
	for worker := range errs {
		group.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(worker)))
			for round := 0; round < times && errs[worker] == nil; round++ {
				parts := make([]contracts.Batch, 1+random.IntN(5))
				for i := range parts {
					parts[i] = randomBatch(random)
				}
				_, errs[worker] = d.store.Save(t.Context(), contracts.BatchOptions{RequireAtomic: random.IntN(2) == 0}, parts...)
				if failed, ok := errors.AsType[*contracts.BatchError](errs[worker]); ok {
					errs[worker] = failed.Err // missing and duplicate keys are part of the game
				}
			}
		})
	}
	group.Wait()
	require.NoError(t, errors.Join(errs...))
}
