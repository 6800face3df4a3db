package sqlstore_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
)

func TestAnApplicationsOwnSavepointsWorkBetweenBatches(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			for _, statement := range []string{"SAVEPOINT a", "RELEASE SAVEPOINT a", "SAVEPOINT b", "ROLLBACK TO b", "RELEASE SAVEPOINT b"} {
				require.NoError(t, sqltest.Try(ctx, store, statement), statement)
				_, err := accounts.Batch().Add(&sqltest.Account{ID: statement}).Save(ctx, sqltest.Atomic)
				require.NoError(t, err, "after %s", statement)
			}
			return nil
		}))
		require.Equal(t, 4, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM account"))
	})
}

// lateContext ends just after it has been asked whether it has, so many times.
type lateContext struct {
	context.Context
	cancel func()
	checks *atomic.Int64
}

func (c lateContext) Err() error {
	err := c.Context.Err()
	if c.checks.Add(-1) == 0 {
		c.cancel()
	}
	return err
}

func TestABatchInANestedTransactionMayBeCancelledAtAnyStep(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store)
		want := 0
		for step, cancelled := int64(1), true; cancelled; step++ {
			require.NoError(t, store.Transact(t.Context(), func(outer context.Context) error {
				checks := new(atomic.Int64)
				checks.Store(step)
				nested, cancel := context.WithCancel(outer)
				defer cancel()
				err := store.Transact(lateContext{nested, cancel, checks}, func(ctx context.Context) error {
					_, err := accounts.Batch().Add(&sqltest.Account{}, &sqltest.Account{}).Save(ctx, sqltest.Atomic)
					return err
				})
				if cancelled = nested.Err() != nil; err == nil {
					want += 2
				} else {
					require.ErrorIs(t, err, context.Canceled)
				}
				want++
				return accounts.Add(outer, &sqltest.Account{})
			}), "step %d", step)
		}
		require.Equal(t, want, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM account"))
	})
}
