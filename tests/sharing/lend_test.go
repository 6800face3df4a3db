package sharing

import (
	"context"
	"database/sql"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/strategy"
)

func enqueue(tx *sql.Tx) error {
	_, err := tx.Exec("INSERT INTO job (id) SELECT count(*) + 1 FROM job")
	return err
}

func TestWhatALentTransactionWritesSharesItsFate(t *testing.T) {
	onAll(t, func(a app) {
		for _, outcome := range []error{errBusiness, nil} {
			err := a.store.Transact(a.Context(), func(ctx context.Context) error {
				require.NoError(a, a.add("before")(ctx))
				require.NoError(a, repokit.Lend(ctx, a.store, func(tx *sql.Tx) error {
					require.NoError(a, a.add("within")(ctx))
					require.Equal(a, "2", a.text(tx, "SELECT count(*) FROM item"))
					a.exec(tx, "DELETE FROM job WHERE id = $1", 1)
					return enqueue(tx)
				}))
				return outcome
			})
			require.Equal(a, outcome, err)
		}
		a.requireStored("1", "before", "within")
	})
}

func TestALentTransactionCannotBeEnded(t *testing.T) {
	byText := func(text string) func(*sql.Tx) error {
		return func(tx *sql.Tx) error {
			_, err := tx.Exec(text)
			return err
		}
	}
	onAll(t, func(a app) {
		endings := []func(*sql.Tx) error{(*sql.Tx).Commit, (*sql.Tx).Rollback, byText("COMMIT"), byText("SELECT 1; ROLLBACK")}
		for _, outcome := range []error{errBusiness, nil} {
			err := a.store.Transact(a.Context(), func(ctx context.Context) error {
				for _, end := range endings {
					require.ErrorIs(a, repokit.Lend(ctx, a.store, func(tx *sql.Tx) error {
						require.NoError(a, enqueue(tx))
						return end(tx)
					}), contracts.ErrInvalid)
				}
				require.NoError(a, a.add("after")(ctx))
				return outcome
			})
			require.Equal(a, outcome, err)
		}
		a.requireStored("4", "after")
	})
}

func TestALentTransactionIsDeadOnceItsFunctionHasEnded(t *testing.T) {
	onAll(t, func(a app) {
		require.NoError(a, a.store.Transact(a.Context(), func(ctx context.Context) error {
			var kept *sql.Tx
			var statement *sql.Stmt
			var rows *sql.Rows
			require.Panics(a, func() {
				_ = repokit.Lend(ctx, a.store, func(tx *sql.Tx) (err error) {
					kept = tx
					statement, err = tx.Prepare("INSERT INTO job VALUES (7)")
					require.NoError(a, err)
					rows, err = tx.Query("SELECT 1 UNION SELECT 2") //nolint:rowserrcheck // they are checked after the panic
					require.NoError(a, err)
					panic("a bug")
				})
			})
			require.ErrorIs(a, enqueue(kept), sql.ErrTxDone)
			_, err := statement.Exec()
			require.Error(a, err)
			require.False(a, rows.Next())
			require.Error(a, rows.Err())
			return a.add("after")(ctx)
		}))
		a.requireStored("0", "after")
	})
}

func TestAFailedStatementOfALibraryIsNeverSwallowed(t *testing.T) {
	onAll(t, func(a app) {
		swallow := func(ctx context.Context) error {
			require.ErrorIs(a, repokit.Lend(ctx, a.store, func(tx *sql.Tx) error {
				a.exec(tx, "INSERT INTO job VALUES (1)")
				_, _ = tx.Exec("INSERT INTO job VALUES (1)")
				return nil
			}), contracts.ErrDuplicate)
			return nil
		}
		require.ErrorIs(a, a.store.Transact(a.Context(), swallow), contracts.ErrDuplicate)
		require.NoError(a, a.store.Transact(a.Context(), func(ctx context.Context) error {
			require.ErrorIs(a, a.store.Transact(ctx, swallow), contracts.ErrDuplicate)
			return a.add("after")(ctx)
		}))
		a.requireStored("0", "after")
	})
}

func TestALibraryMayUseSavepoints(t *testing.T) {
	onAll(t, func(a app) {
		require.NoError(a, a.store.Transact(a.Context(), func(ctx context.Context) error {
			require.NoError(a, a.store.Transact(ctx, a.add("nested")))
			return repokit.Lend(ctx, a.store, func(tx *sql.Tx) error {
				a.exec(tx, "SAVEPOINT theirs")
				require.NoError(a, enqueue(tx))
				require.NoError(a, a.store.Transact(ctx, nothing))
				a.exec(tx, "ROLLBACK TO theirs")
				return enqueue(tx)
			})
		}))
		a.requireStored("1", "nested")
	})
}

func TestAReadOnlyTransactionIsLentReadOnly(t *testing.T) {
	onAll(t, func(a app) {
		err := a.store.TransactWith(a.Context(), contracts.TxOptions{Flow: strategy.Flow{strategy.Read("item")}}, func(ctx context.Context) error {
			return repokit.Lend(ctx, a.store, enqueue)
		})
		require.ErrorIs(a, err, contracts.ErrInvalid)
		a.requireStored("0")
	})
}

func TestLendRefusesWhatItCannotGive(t *testing.T) {
	onAll(t, func(a app) {
		require.ErrorIs(a, repokit.Lend(a.Context(), a.store, enqueue), contracts.ErrInvalid)
		var ended context.Context
		require.NoError(a, a.store.Transact(a.Context(), func(ctx context.Context) error {
			ended = ctx
			err := repokit.Lend(ctx, a.store, func(pgx.Tx) error { return nil })
			require.ErrorIs(a, err, contracts.ErrNotSupported)
			require.ErrorContains(a, err, "pgx.Tx")
			require.ErrorIs(a, repokit.Lend(ctx, a.store, func(any) error { return nil }), contracts.ErrNotSupported)
			require.ErrorIs(a, repokit.Lend[*sql.Tx](ctx, a.store, nil), contracts.ErrInvalid)
			require.ErrorIs(a, repokit.Lend(ctx, nil, enqueue), contracts.ErrInvalid)
			return a.add("after")(ctx)
		}))
		require.ErrorIs(a, repokit.Lend(ended, a.store, enqueue), contracts.ErrInvalid)
		a.requireStored("0", "after")
	})
}

func TestAStoreWithoutSQLSharesNoTransaction(t *testing.T) {
	store, err := repokit.Open(t.Context(), storetest.JSON(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	require.ErrorIs(t, repokit.Lend(t.Context(), store, enqueue), contracts.ErrNotSupported)
	require.ErrorIs(t, store.Join(t.Context(), new(sql.Tx), nothing), contracts.ErrNotSupported)
}
