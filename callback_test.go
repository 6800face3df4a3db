package repokit_test

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

var errOwn = errors.New("the application's own error")

func TestChangeMayUseTheTransactionsContext(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := repo.Mutate(ctx, 1, func(c *counter) error {
				other, err := repo.Mutate(ctx, 2, increment)
				if err == nil {
					c.N = other.N + 10
				}
				return err
			})
			return err
		}))
		assert.Equal(t, []int{11, 1}, []int{get(t, repo, 1).N, get(t, repo, 2).N})
	})
}

func TestAChangeThatIsNotStoredHasNoEffectAfterTheCommit(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		var notified []int64
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			notifying := func(c *counter) error {
				repokit.AfterCommit(ctx, func() { notified = append(notified, c.ID) })
				if c.ID == 2 {
					return errOwn
				}
				return nil
			}
			_, err := repo.Mutate(ctx, 2, notifying)
			require.ErrorIs(t, err, errOwn)
			_, err = repo.MutateWhere(ctx, query.All(), bestEffort, notifying)
			require.ErrorIs(t, err, errOwn)
			return nil
		}))
		assert.Equal(t, []int64{1, 3}, notified)
	})
}

func TestChangeMayWriteItsKeyInATableOfTheSameNameInAnotherSchema(t *testing.T) {
	store, _ := openCounters(t, storetest.SQLite(t), 0)
	var tables [2]counters
	for i, name := range []string{"sales.counter", "archive.counter"} {
		var err error
		tables[i], err = repokit.For[counter, int64](t.Context(), store, repokit.WithCollection(name))
		require.NoError(t, err)
	}
	require.NoError(t, tables[0].Add(t.Context(), &counter{ID: 1, N: 7}))
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		_, err := tables[0].Mutate(ctx, 1, func(c *counter) error { return tables[1].Add(ctx, &counter{ID: c.ID, N: c.N}) })
		return err
	}))
	assert.Equal(t, 7, get(t, tables[1], 1).N)
}

func TestRawSQLBindsPlaceholdersByTheirNumbers(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		add := `UPDATE counter AS "$1" /* it's $3 */ SET n = n + $2 + length(replace('$1;''', '$' || '1', '')) WHERE id = $1`
		if store.Capabilities().Adapter == "mysql" {
			add = strings.NewReplacer(`"`, "`", " || ", " ").Replace(add)
		}
		ctx := t.Context()
		require.NoError(t, store.SQL(ctx, func(db contracts.DBTX) error {
			_, err := db.ExecContext(ctx, add, 1, 10)
			require.NoError(t, err)
			prepared, err := db.PrepareContext(ctx, add)
			require.NoError(t, err)
			_, err = prepared.ExecContext(ctx, 1, 100)
			return errors.Join(err, prepared.Close())
		}))
		assert.Equal(t, 114, get(t, repo, 1).N)
	})
}

func TestTheOuterContextInsideANestedTransactionJoinsTheNestedOne(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		fired := false
		require.NoError(t, store.Transact(t.Context(), func(outer context.Context) error {
			require.ErrorIs(t, store.Transact(outer, func(context.Context) error {
				_, err := repo.Mutate(outer, 1, increment)
				require.NoError(t, err)
				repokit.AfterCommit(outer, func() { fired = true })
				return errOwn
			}), errOwn)
			return nil
		}))
		assert.Zero(t, get(t, repo, 1).N)
		assert.False(t, fired)
	})
}

func TestAGoroutineThatACallbackWaitsForDoesNotHang(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		err := store.TransactWith(t.Context(), contracts.TxOptions{LockTimeout: 50 * time.Millisecond}, func(ctx context.Context) error {
			_, err := repo.Mutate(ctx, 1, func(*counter) error {
				done := make(chan error)
				go func() { done <- repo.DeleteByKey(ctx, 2) }()
				return <-done
			})
			return err
		})
		assert.ErrorIs(t, err, contracts.ErrLockTimeout)
	})
}

func TestARecoveredPanicCannotLeaveHalfABatchInATransaction(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		err := store.Transact(t.Context(), func(ctx context.Context) error {
			assert.Panics(t, func() {
				_, _ = repo.Batch().Mutate(1, increment).Mutate(1, func(*counter) error { panic("boom") }).Save(ctx, bestEffort)
			})
			return nil
		})
		require.ErrorContains(t, err, "panicked")
		assert.Zero(t, get(t, repo, 1).N)
	})
}

func TestChangeSeesTheKeyThatAnEarlierAddGenerated(t *testing.T) {
	onSQL(t, func(t *testing.T, _ *repokit.Store, repo counters) {
		added := &counter{}
		_, err := repo.Batch().Add(added).Mutate(1, func(c *counter) error {
			c.N = int(added.ID)
			return nil
		}).Mutate(4, increment).Save(t.Context(), contracts.BatchOptions{RequireAtomic: true, Strategy: strategy.Optimistic})
		require.NoError(t, err)
		assert.Equal(t, []int{4, 1}, []int{get(t, repo, 1).N, get(t, repo, 4).N})
	})
}

func TestAJoinScannedWithSqlxSeesTheTransactionsWrites(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		type pair struct {
			A int64 `db:"a"`
			B int64 `db:"b"`
		}
		var pairs []pair
		require.ErrorIs(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, repo.Add(ctx, &counter{ID: 9, N: 2}))
			require.NoError(t, store.SQL(ctx, func(db contracts.DBTX) error {
				rows, err := db.QueryContext(ctx, "SELECT x.id AS a, y.id AS b FROM counter x JOIN counter y ON x.n = y.id")
				require.NoError(t, err)
				defer rows.Close()
				_, err = repo.Get(ctx, 1)
				require.ErrorIs(t, err, contracts.ErrInvalid, "the connection is busy with the rows")
				require.NoError(t, sqlx.StructScan(rows, &pairs))
				return errors.Join(rows.Err(), repo.DeleteByKey(ctx, 1))
			}))
			return errOwn
		}), errOwn)
		assert.Equal(t, []pair{{9, 2}}, pairs)
		n, err := repo.Count(t.Context(), query.All())
		require.NoError(t, err)
		assert.Equal(t, 3, n)
	})
}

func TestAFailedStatementDoomsTheTransactionOnEveryAdapter(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		err := store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, repo.DeleteByKey(ctx, 1))
			return store.SQL(ctx, func(db contracts.DBTX) error {
				_, err := db.ExecContext(ctx, "DELETE FROM nowhere")
				require.Error(t, err)
				return nil
			})
		})
		require.ErrorContains(t, err, "nowhere")
		get(t, repo, 1)
	})
}

func TestALentConnectionRunsNothingAfterItsCallback(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		var kept contracts.DBTX
		require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
			kept = db
			return nil
		}))
		_, err := kept.ExecContext(t.Context(), "DELETE FROM counter")
		require.ErrorIs(t, err, contracts.ErrInvalid)
		var id sql.NullInt64
		require.ErrorIs(t, kept.QueryRowContext(t.Context(), "DELETE FROM counter RETURNING id").Scan(&id), contracts.ErrInvalid)
		get(t, repo, 1)
	})
}

func TestACancelFreesTheLocksWhileTheCallbackStillRuns(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		err := store.Transact(ctx, func(ctx context.Context) error {
			require.NoError(t, repo.DeleteByKey(ctx, 1))
			cancel()
			_, err := repo.Mutate(t.Context(), 1, increment)
			require.NoError(t, err)
			return nil
		})
		require.ErrorIs(t, err, context.Canceled)
		assert.Equal(t, 1, get(t, repo, 1).N)
	})
}

func TestCloseInsideATransactionRollsItBack(t *testing.T) {
	onSQL(t, func(t *testing.T, store *repokit.Store, repo counters) {
		added := &counter{}
		err := store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, repo.Add(ctx, added))
			return store.Close()
		})
		require.ErrorIs(t, err, contracts.ErrClosed)
		assert.Zero(t, *added)
	})
}
