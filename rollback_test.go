package repokit_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type tally struct {
	ID int64
	N  int
}

func count(t *tally) error {
	t.N++
	return nil
}

func openTallies(t *testing.T, store *repokit.Store, opts ...repokit.RepositoryOption) *repokit.Repository[tally, int64] {
	t.Helper()
	tallies, err := repokit.For[tally, int64](t.Context(), store, opts...)
	require.NoError(t, err)
	_, err = tallies.Batch().Upsert(&tally{ID: 1}, &tally{ID: 2}).Save(t.Context(), bestEffort)
	require.NoError(t, err)
	return tallies
}

func TestACopyOfARolledBackWriteCannotMatchTheNextWrite(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		var copies []*counter
		require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, second(repo.Mutate(ctx, 1, increment)))
			read, err := repo.Get(ctx, 1)
			require.NoError(t, err)
			for streamed, err := range repo.Stream(ctx, query.Query{Limit: 1}) {
				require.NoError(t, err)
				copies = append(copies, streamed)
			}
			mutated, err := repo.Mutate(ctx, 1, increment)
			require.NoError(t, err)
			copies = append(copies, read, mutated)
			return errOwn
		}), errOwn)

		require.NoError(t, second(repo.Mutate(t.Context(), 1, increment)))
		for _, c := range copies {
			assert.ErrorIs(t, repo.Update(t.Context(), c), contracts.ErrConflict)
		}
	})
}

func TestACopyOfWhatUndoneSQLOrATriggerWroteCannotMatchTheNextWrite(t *testing.T) {
	const debit = "UPDATE counter SET n = n - 10, version = version + 1 WHERE id = 1"
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		openTallies(t, store)
		if store.Capabilities().Adapter != "postgres" {
			exec(t, store, "CREATE TRIGGER debit AFTER DELETE ON tally FOR EACH ROW BEGIN "+debit+"; END")
		} else {
			exec(t, store, "CREATE FUNCTION debit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN "+debit+"; RETURN NULL; END'")
			exec(t, store, "CREATE TRIGGER debit AFTER DELETE ON tally FOR EACH ROW EXECUTE FUNCTION debit()")
		}
		tallies := openTallies(t, store)
		check := func(ctx context.Context, write func(context.Context) error) error {
			var read *counter
			require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) (err error) {
				require.NoError(t, write(ctx))
				read, err = repo.Get(ctx, 1)
				return errors.Join(err, errOwn)
			}), errOwn)
			require.NoError(t, second(repo.Mutate(ctx, 1, increment)))
			assert.ErrorIs(t, repo.Update(ctx, read), contracts.ErrConflict)
			return nil
		}
		raw := func(ctx context.Context, db contracts.DBTX) error { return second(db.ExecContext(ctx, debit)) }
		require.NoError(t, check(t.Context(), func(ctx context.Context) error { return tallies.DeleteByKey(ctx, 1) }))
		require.NoError(t, check(t.Context(), func(ctx context.Context) error {
			return store.SQL(ctx, func(db contracts.DBTX) error { return raw(ctx, db) })
		}))
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			return store.SQL(ctx, func(db contracts.DBTX) error {
				return check(ctx, func(ctx context.Context) error { return raw(ctx, db) })
			})
		}))
	})
}

func TestANestedRollbackLeavesACopyOfAnOuterWriteUsable(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, second(repo.Mutate(ctx, 1, increment)))
			var read *counter
			require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) (err error) {
				read, err = repo.Get(ctx, 1)
				return errors.Join(err, errOwn)
			}), errOwn)
			return repo.Update(ctx, read)
		}))
	})
}

func TestATokenlessEntityWhoseLockWasRolledBackMustBeReadAgain(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, _ counters) {
		tallies := openTallies(t, store)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) (err error) {
			var read *tally
			require.ErrorIs(t, store.Transact(ctx, func(ctx context.Context) (err error) {
				read, err = tallies.Get(ctx, 1)
				return errors.Join(err, errOwn)
			}), errOwn)
			require.ErrorIs(t, tallies.Update(ctx, read), contracts.ErrInvalid)
			read, err = tallies.Get(ctx, 1)
			return errors.Join(err, tallies.Update(ctx, read))
		}))
	})
}

func TestADebitIsNotTakenTwiceWhenTheFirstAttemptFailsWhileLocking(t *testing.T) {
	store, repo := openCounters(t, storetest.Postgres(t), 2)
	a, b := get(t, repo, 1), get(t, repo, 2)
	attempts := 0
	err := store.TransactWith(t.Context(), contracts.TxOptions{Isolation: sql.LevelRepeatableRead}, func(ctx context.Context) error {
		if attempts++; attempts == 1 {
			require.NoError(t, second(repo.Count(ctx, query.All())))
			exec(t, store, "UPDATE counter SET n = n") // locking it is now a serialization failure
		}
		a.N, b.N = a.N-50, b.N+50
		return second(repo.Batch().Update(a, b).Save(ctx, atomically))
	})
	require.ErrorIs(t, err, contracts.ErrConflict)
	assert.Equal(t, 2, attempts)
	assert.Zero(t, get(t, repo, 1).N)
}

func TestADebitIsNotTakenTwiceWhenItsFirstWriteMeetsADoomedTransaction(t *testing.T) {
	store, repo := openCounters(t, storetest.Postgres(t), 2)
	outside, attempts := get(t, repo, 1), 0
	err := store.TransactWith(t.Context(), contracts.TxOptions{Isolation: sql.LevelRepeatableRead}, func(ctx context.Context) error {
		if attempts++; attempts == 1 {
			require.NoError(t, second(repo.Count(ctx, query.All())))
			exec(t, store, "UPDATE counter SET n = n WHERE id = 2") // locking it is now a serialization failure
		}
		outside.N -= 50
		return errors.Join(second(repo.Mutate(ctx, 2, increment)), repo.Update(ctx, outside))
	})
	require.ErrorIs(t, err, contracts.ErrConflict)
	assert.Zero(t, get(t, repo, 1).N)
}

// The race detector is what fails this test.
func TestARollbackDoesNotRaceWithACallThatIsReturning(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		for _, nested := range []bool{false, true} {
			added, inSave, done := &counter{}, make(chan struct{}), make(chan struct{})
			fn := func(ctx context.Context) error {
				require.NoError(t, repo.Add(ctx, added))
				go func() {
					defer close(done)
					_, _ = repo.Batch().Mutate(1, increment).Add(added).Mutate(1, func(*counter) error {
						close(inSave)
						return nil
					}).Save(ctx, bestEffort)
					_ = repo.Update(ctx, added)
				}()
				<-inSave
				return errOwn
			}
			require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
				if nested {
					return store.Transact(ctx, fn)
				}
				return fn(ctx)
			}), errOwn)
			<-done
			assert.Zero(t, *added)
		}
	})
}

func TestEveryWayOfFindingAKeyAbsentMakesUpsertOnlyInsert(t *testing.T) {
	store, repo := openCounters(t, storetest.Postgres(t), 1, repokit.WithAttempts(1))
	for i, look := range []func(context.Context, int64) error{
		func(ctx context.Context, id int64) error {
			return second(repo.Find(ctx, query.Query{Where: query.Eq("id", id), Limit: 1}))
		},
		func(ctx context.Context, id int64) error {
			return second(repo.Find(ctx, query.Query{Where: query.In("id", 1, id)}))
		},
		func(ctx context.Context, id int64) error {
			return second(repo.Count(ctx, query.And(query.Eq("id", id))))
		},
		func(ctx context.Context, id int64) error { return repo.DeleteByKey(ctx, id) },
	} {
		id := int64(10 + i)
		require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
			if err := look(ctx, id); !errors.Is(err, contracts.ErrNotFound) {
				require.NoError(t, err)
			}
			require.NoError(t, repo.Add(t.Context(), &counter{ID: id, N: 7}))
			require.NoError(t, repo.Upsert(ctx, &counter{ID: 1}), "a key that is there is overwritten")
			return repo.Upsert(ctx, &counter{ID: id})
		}), contracts.ErrConflict, "way %d", i)
	}
}

func TestAFailedAtomicBatchUndoesWhatItsChangesDid(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := repo.Batch().Mutate(1, func(*counter) error {
				repokit.AfterCommit(ctx, func() { t.Error("the hook ran") })
				return errors.Join(repo.DeleteByKey(ctx, 2), errOwn)
			}).Save(ctx, atomically)
			require.ErrorIs(t, err, errOwn)
			return nil
		}))
		get(t, repo, 2)
	})
}

func TestChangeCannotWriteWhatItsBatchIsWriting(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, _ counters) {
		tallies := openTallies(t, store)
		require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
			return second(tallies.Batch().
				Mutate(1, func(*tally) error { return second(tallies.Mutate(ctx, 2, count)) }).
				Mutate(2, count).Save(ctx, atomically))
		}), contracts.ErrInvalid)
	})
}

func TestASentinelFromChangeDoesNotExcuseARealFailure(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
			_, _ = repo.Mutate(ctx, 1, func(*counter) error { return contracts.ErrDuplicate })
			require.NoError(t, repo.DeleteByKey(ctx, 2))
			_ = repo.Add(ctx, &counter{ID: 1})
			return nil
		}), contracts.ErrDuplicate)
		get(t, repo, 2)
	})
}

func TestTwoSpellingsOfACollectionShareItsRowsInABatch(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, _ counters) {
		lower, upper := openTallies(t, store), openTallies(t, store, repokit.WithCollection("Tally"))
		require.NoError(t, second(store.Save(t.Context(), atomically, lower.Batch().Mutate(1, count), upper.Batch().Mutate(1, count))))
		stored, err := lower.Get(t.Context(), 1)
		require.NoError(t, err)
		assert.Equal(t, 2, stored.N)
	})
}
