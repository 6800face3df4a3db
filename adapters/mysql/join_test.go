package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// begin starts a transaction of the application's, and runs statements in it.
func (d till) begin(opts sql.TxOptions, statements ...string) *sql.Tx {
	d.Helper()
	tx, err := d.pool.BeginTx(context.WithoutCancel(d.Context()), &opts)
	require.NoError(d, err)
	d.Cleanup(func() { _ = tx.Rollback() }) // unless it has ended
	for _, statement := range statements {
		_, err := tx.Exec(statement)
		require.NoError(d, err, statement)
	}
	return tx
}

func TestAJoinedTransactionHasItsOwnSettingsBetweenCallsAndAfterwards(t *testing.T) {
	onPools(t, "", func(d till) {
		tx := d.begin(sql.TxOptions{}, "SET time_zone = '+01:00'")
		before := d.everything(tx)
		for name, end := range map[string]func(ctx context.Context, cancel func()) error{
			"success": func(context.Context, func()) error { return nil },
			"failure": func(ctx context.Context, _ func()) error {
				return d.payments.Add(ctx, &payment{Wallet: new(int64(9)), At: noon})
			},
			"panic": func(context.Context, func()) error { panic("a bug") },
			"cancel": func(ctx context.Context, cancel func()) error {
				cancel()
				return d.pay(ctx)
			},
		} {
			ctx, cancel := context.WithCancel(d.Context())
			join := func() {
				err := d.store.Join(ctx, tx, func(ctx context.Context) error {
					require.NoError(d, d.exec(ctx, "SET time_zone = '+02:00'", "USE mysql"))
					stored := &payment{Note: "é😀", At: noon}
					require.NoError(d, d.payments.Add(ctx, stored))
					read, err := d.payments.Get(ctx, stored.ID)
					require.NoError(d, err)
					assert.Equal(d, stored, read)
					assert.Equal(d, "mysql +02:00", d.text(ctx, "SELECT CONCAT(DATABASE(), ' ', @@time_zone)"))
					var theirs string
					require.NoError(d, tx.QueryRow("SELECT CONCAT(DATABASE(), @@time_zone)").Scan(&theirs))
					assert.Equal(d, d.database()+"+01:00", theirs)
					return end(ctx, cancel)
				})
				assert.Equal(d, name == "success", err == nil, "%s: %v", name, err)
			}
			if name == "panic" {
				assert.Panics(d, join)
			} else {
				join()
			}
			cancel()
			assert.Equal(d, before, d.everything(tx), name)
		}
		require.NoError(d, tx.Commit())
		assert.Equal(d, 1, queryOne[int](d, d.other, "SELECT count(*) FROM payment WHERE note = 'é😀' AND UNIX_TIMESTAMP(at) = ?", noon.Unix()))
	})
}

func TestAfterADeadlockInJoinTheApplicationCanStoreNothing(t *testing.T) {
	type wallet struct{ ID, Balance int64 }
	onPools(t, "", func(d till) {
		wallets, err := repokit.For[wallet, int64](d.Context(), d.store)
		require.NoError(d, err)
		for name, lose := range map[string]func(context.Context, *sql.Tx) error{
			"a repository": func(ctx context.Context, _ *sql.Tx) error { return wallets.Update(ctx, &wallet{2, 1}) },
			"raw SQL":      func(ctx context.Context, _ *sql.Tx) error { return d.exec(ctx, credit2) },
			"the transaction itself": func(ctx context.Context, tx *sql.Tx) error {
				_, err := tx.Exec(credit2)
				require.ErrorContains(d, err, "Deadlock")
				return errors.Join(contracts.ErrDeadlock, d.pay(ctx))
			},
		} {
			_, err := d.pool.Exec("SET autocommit = 1")
			require.NoError(d, err)
			tx := d.begin(sql.TxOptions{}, insert1, credit1)
			assert.Error(d, d.store.Join(d.Context(), tx, func(ctx context.Context) error {
				assert.ErrorIs(d, d.deadlock(func() error { return lose(ctx, tx) }), contracts.ErrDeadlock, name)
				_, err := tx.Exec(insert2)
				assert.ErrorIs(d, err, sql.ErrTxDone, name)
				return nil
			}), name)
			assert.Error(d, tx.Commit(), name)
			assert.Zero(d, d.takePayments(), name)
			assert.Equal(d, "-03:30", queryOne[string](d, d.pool, "SELECT @@time_zone"), name)
		}
	})
}

func TestJoinRefusesATransactionThatTheServerHasEnded(t *testing.T) {
	onPools(t, "", func(d till) {
		tx := d.begin(sql.TxOptions{}, "SET autocommit = 1", "DROP TABLE IF EXISTS missing")
		assert.ErrorIs(d, d.store.Join(d.Context(), tx, d.pay), contracts.ErrInvalid)
		assert.Zero(d, d.takePayments())
	})
}

func TestACommitByAProcedureInsideJoinIsAnUnknownOutcome(t *testing.T) {
	onPools(t, procedures, func(d till) {
		tx := d.begin(sql.TxOptions{}, insert1)
		assert.ErrorIs(d, d.store.Join(d.Context(), tx, func(ctx context.Context) error {
			_ = d.exec(ctx, "CALL commit_and_go_on()")
			return errUndo
		}), contracts.ErrOutcomeUnknown)
		assert.Error(d, tx.Commit())
	})
}

func TestALockTimeoutAndACancelLeaveAJoinedTransactionUsable(t *testing.T) {
	onPools(t, "", func(d till) {
		defer holdOpen(d, d.url, insert2)()
		tx := d.begin(sql.TxOptions{}, insert1)
		before := d.everything(tx)
		waiting := func(ctx context.Context, timeout time.Duration) error {
			return d.store.Join(ctx, tx, func(ctx context.Context) error {
				return d.store.TransactWith(ctx, contracts.TxOptions{LockTimeout: timeout}, func(ctx context.Context) error {
					return errors.Join(d.pay(ctx), d.payments.Add(ctx, &payment{ID: 2, Note: "waits", At: noon}))
				})
			})
		}
		assert.ErrorIs(d, waiting(d.Context(), 100*time.Millisecond), contracts.ErrLockTimeout)
		ctx, cancel := context.WithTimeout(d.Context(), 100*time.Millisecond)
		defer cancel()
		assert.ErrorIs(d, waiting(ctx, time.Hour), context.DeadlineExceeded)
		assert.Equal(d, before, d.everything(tx))
		require.NoError(d, tx.Commit())
		assert.Equal(d, 1, queryOne[int](d, d.other, "SELECT count(*) FROM payment"))
	})
}

func TestAPoolKeepsItsSettingsIfTheTransactionEndsDuringAJoinedCall(t *testing.T) {
	onPools(t, "", func(d till) {
		release, done := holdOpen(d, d.url, insert1), make(chan error, 1)
		ctx, cancel := context.WithCancel(d.Context())
		tx, err := d.pool.BeginTx(ctx, nil)
		require.NoError(d, err)
		go func() {
			done <- d.store.Join(d.Context(), tx, func(ctx context.Context) error { return d.payments.Add(ctx, &payment{ID: 1, At: noon}) })
		}()
		d.awaitStatement("INSERT%")
		cancel()
		release()
		assert.Equal(d, "-03:30", queryOne[string](d, d.pool, "SELECT @@time_zone"))
		assert.NotErrorIs(d, <-done, contracts.ErrOutcomeUnknown)
		assert.Zero(d, d.takePayments())
	})
}

func TestAReadOnlyTransactionIsJoinedReadOnly(t *testing.T) {
	onPools(t, insert1, func(d till) {
		tx := d.begin(sql.TxOptions{ReadOnly: true})
		require.NoError(d, d.store.Join(d.Context(), tx, func(ctx context.Context) error {
			_, err := d.payments.Find(ctx, query.Query{})
			return err
		}))
		assert.ErrorIs(d, d.store.Join(d.Context(), tx, d.pay), contracts.ErrInvalid)
		require.NoError(d, tx.Commit())
	})
}

func TestForInsideJoinNeverCommitsTheTransaction(t *testing.T) {
	type note struct{ ID, Text string }
	onPools(t, "", func(d till) {
		tx := d.begin(sql.TxOptions{}, insert1)
		require.NoError(d, d.store.Join(d.Context(), tx, func(ctx context.Context) error {
			_, err := repokit.For[note, string](ctx, d.store)
			assert.ErrorIs(d, err, contracts.ErrSchema)
			assert.ErrorIs(d, err, contracts.ErrNotSupported)
			payments, err := repokit.For[payment, int64](ctx, d.store)
			require.NoError(d, err)
			return payments.Add(ctx, &payment{At: noon})
		}))
		require.NoError(d, tx.Rollback())
		assert.Zero(d, d.takePayments())
	})
}

func TestJoinWritesNothingToATemporaryTableThatHidesTheRealOne(t *testing.T) {
	onPools(t, "", func(d till) {
		tx := d.begin(sql.TxOptions{}, "CREATE TEMPORARY TABLE payment SELECT * FROM payment")
		assert.ErrorIs(d, d.store.Join(d.Context(), tx, d.pay), contracts.ErrSchema)
	})
}
