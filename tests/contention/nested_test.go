package contention_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// The adapter guards some statements with a savepoint of its own, which is not the one to roll back to.
func TestANestedTransactionThatFailsWhileItWaitsIsUndoneWhole(t *testing.T) {
	const trigger = `CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
		CREATE TRIGGER pass BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION pass()`
	for table, ddl := range map[string]string{"a plain table": "", "a table with a trigger": trigger} {
		for want, limit := range map[error]time.Duration{contracts.ErrLockTimeout: 50 * time.Millisecond, context.Canceled: time.Minute} {
			t.Run(fmt.Sprintf("%s: %v", table, want), func(t *testing.T) {
				r := newRace(t)
				_, err := r.db.ExecContext(t.Context(), ddl)
				require.NoError(t, err)
				items, err := repokit.For[item, int64](t.Context(), r.store)
				require.NoError(t, err)
				defer r.insertWithoutCommit(50)()

				addAndWait := func(ctx context.Context) error {
					if err := items.Add(ctx, &item{ID: 1}); err != nil {
						return err
					}
					_, err := items.Batch().Add(&item{ID: 50}, &item{ID: 51}).Save(ctx, contracts.BatchOptions{LockTimeout: limit})
					return err
				}
				require.NoError(t, r.store.Transact(t.Context(), func(ctx context.Context) error {
					nested, cancel := context.WithCancel(ctx)
					defer cancel()
					r.start(func() error { return r.store.Transact(nested, addAndWait) })
					if errors.Is(want, context.Canceled) {
						cancel()
					}
					require.ErrorIs(t, <-r.calls[0], want)
					return items.Add(ctx, &item{ID: 2})
				}))
				stored, err := items.Find(t.Context(), query.Query{})
				require.NoError(t, err)
				require.Equal(t, []*item{{ID: 2, Version: 1}}, stored)
			})
		}
	}
}
