package sqlstore_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestRawSQLLeavesNoTransactionOrStateBehind(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store, "ann")
		require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
			_, begun := db.ExecContext(t.Context(), "BEGIN")
			_, updated := db.ExecContext(t.Context(), "UPDATE account SET balance = 100")
			return errors.Join(begun, updated)
		}))
		sqltest.Exec(t, store, "CREATE TEMPORARY TABLE scratch (n integer)")
		assert.Error(t, sqltest.Try(t.Context(), store, "SELECT * FROM scratch"))

		ann, err := accounts.Mutate(t.Context(), "ann", sqltest.Deposit)
		require.NoError(t, err)
		assert.EqualValues(t, 1, ann.Balance)
	})
}

func TestRawSQLCannotEndATransactionUnseen(t *testing.T) {
	for _, sql := range []string{"COMMIT", "/* */ rollback", "SELECT 1; ROLLBACK", "SELECT * FROM missing"} {
		t.Run(sql, func(t *testing.T) {
			storetest.EachSQL(t, func(t *testing.T, url string) {
				store := sqltest.Open(t, url)
				accounts := sqltest.Accounts(t, store)
				var added error
				err := store.Transact(t.Context(), func(ctx context.Context) error {
					assert.Error(t, sqltest.Try(ctx, store, sql))
					added = accounts.Add(ctx, &sqltest.Account{ID: "ann"})
					return errors.Join(added, errors.New("undo"))
				})
				require.Error(t, err)
				assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM account"))
			})
		})
	}
}

func TestRepositoriesCanBeCalledWhileRawRowsAreOpen(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store, "ann", "bob", "cy")
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			return store.SQL(ctx, func(db contracts.DBTX) error {
				statement, err := db.PrepareContext(ctx, "SELECT id FROM account WHERE balance = $1 ORDER BY id")
				require.NoError(t, err)
				rows, err := statement.QueryContext(ctx, 0)
				require.NoError(t, err)
				for rows.Next() {
					var id string
					require.NoError(t, rows.Scan(&id))
					_, err := accounts.Mutate(ctx, id, sqltest.Deposit)
					require.NoError(t, err)
				}
				left, err := statement.QueryContext(ctx, 1) // and never closed
				require.NoError(t, err)
				return errors.Join(rows.Err(), left.Err())
			})
		}))
		assert.Equal(t, 3, sqltest.Scalar[int](t, store, "SELECT SUM(balance) FROM account"))
	})
}

func TestADeadlineStopsALongRawStatement(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		err := store.SQL(ctx, func(db contracts.DBTX) error {
			slow := "SELECT COUNT(*) FROM (WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 200000000) SELECT n FROM c) AS s"
			if isMySQL(url) { // it limits the depth of a recursion
				slow = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 900) SELECT SUM(a.n ^ b.n ^ c.n) FROM c AS a, c AS b, c"
			}
			return db.QueryRowContext(context.WithoutCancel(ctx), slow).Scan(new(int))
		})
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, 1, sqltest.Scalar[int](t, store, "SELECT 1"))
	})
}
