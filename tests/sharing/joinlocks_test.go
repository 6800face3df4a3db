package sharing

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

// joinAndWait starts a Join that adds an item, and then waits for item 1 as long as it takes.
func (a app) joinAndWait(ctx context.Context, tx *sql.Tx) <-chan error {
	done := make(chan error, 1)
	go func() {
		done <- a.store.Join(ctx, tx, func(ctx context.Context) error {
			return a.store.TransactWith(ctx, contracts.TxOptions{LockTimeout: time.Hour}, func(ctx context.Context) error {
				if err := a.add("joined")(ctx); err != nil {
					return err
				}
				_, err := a.items.Get(ctx, 1)
				return err
			})
		})
	}()
	return done
}

func TestACancelStopsAJoinedStatementAndSparesTheTransaction(t *testing.T) {
	onServers(t, func(a app) {
		require.NoError(a, a.add("a")(a.Context()))
		holder, tx := a.begin(a.other, sql.TxOptions{}), a.begin(a.db, sql.TxOptions{})
		a.exec(holder, "UPDATE item SET version = 2 WHERE id = 1")
		require.NoError(a, enqueue(tx))
		ctx, cancel := context.WithCancel(a.Context())
		done := a.joinAndWait(ctx, tx)
		a.awaitWaiter(holder)
		cancel()
		require.ErrorIs(a, <-done, context.Canceled)
		require.NoError(a, tx.Commit())
		a.requireStored("1", "a")
	})
}

func TestJoinReturnsIfTheApplicationsTransactionEndsDuringAWait(t *testing.T) {
	onServers(t, func(a app) {
		require.NoError(a, a.add("a")(a.Context()))
		holder := a.begin(a.other, sql.TxOptions{})
		a.exec(holder, "UPDATE item SET version = 2 WHERE id = 1")
		ctx, cancel := context.WithCancel(a.Context())
		tx, err := a.db.BeginTx(ctx, nil)
		require.NoError(a, err)
		done := a.joinAndWait(ctx, tx)
		a.awaitWaiter(holder)
		cancel()
		require.ErrorIs(a, <-done, context.Canceled)
		a.requireStored("0", "a")
	})
}

func TestAJoinedReadThatGivesWayKeepsTheApplicationsWork(t *testing.T) {
	onPostgres(t, func(a app) {
		a.exec(a.db, "INSERT INTO item (id, name, due, version) VALUES (5, 'e', now(), 1), (6, 'f', now(), 1)")
		holder, tx := a.begin(a.other, sql.TxOptions{}), a.begin(a.db, sql.TxOptions{})
		a.exec(holder, "UPDATE item SET version = 2 WHERE id = 6")
		require.NoError(a, enqueue(tx))
		done := make(chan error, 1)
		go func() {
			done <- a.store.Join(a.Context(), tx, func(ctx context.Context) error {
				if err := enqueue(tx); err != nil {
					return err
				}
				_, err := a.items.Find(ctx, query.Query{})
				return err
			})
		}()
		a.awaitWaiter(holder)
		// A row appears before those that the read has locked, and is locked itself.
		a.exec(a.other, "INSERT INTO item (id, name, due, version) VALUES (1, 'a', now(), 1)")
		second := a.begin(a.other, sql.TxOptions{})
		a.exec(second, "UPDATE item SET version = 2 WHERE id = 1")
		require.NoError(a, holder.Commit())
		a.awaitWaiter(second)
		a.exec(second, "SELECT FROM item WHERE id = 5 FOR UPDATE NOWAIT")
		require.NoError(a, second.Commit())
		require.NoError(a, <-done)
		require.NoError(a, tx.Commit())
		a.requireStored("2", "a", "e", "f")
	})
}

func TestWhatJoinReadsStaysLockedUntilTheApplicationEnds(t *testing.T) {
	onAll(t, func(a app) {
		require.NoError(a, a.add("a")(a.Context()))
		tx := a.begin(a.db, sql.TxOptions{})
		require.NoError(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			_, err := a.items.Get(ctx, 1)
			return err
		}))
		impatient := "PRAGMA busy_timeout = 0; UPDATE item SET version = 2"
		if a.postgres || a.mysql {
			impatient = "SELECT 1 FROM item FOR UPDATE NOWAIT"
		}
		_, err := a.other.Exec(impatient)
		require.Regexp(a, "(?i)lock", err)
		require.NoError(a, tx.Commit())
		a.exec(a.other, impatient)
	})
}

func TestJoinWaitsForSQLitesWriterOnlyAsLongAsItsContext(t *testing.T) {
	onSQLite(t, func(a app) {
		a.exec(a.db, "PRAGMA busy_timeout = 3600000")
		holder, tx := a.begin(a.other, sql.TxOptions{}), a.begin(a.db, sql.TxOptions{})
		require.NoError(a, enqueue(holder))
		ctx, cancel := context.WithTimeout(a.Context(), 50*time.Millisecond)
		defer cancel()
		require.ErrorIs(a, a.store.Join(ctx, tx, nothing), context.DeadlineExceeded)
		require.Equal(a, "3600000", a.text(tx, "PRAGMA busy_timeout"))
		require.NoError(a, holder.Commit())
		require.NoError(a, a.store.Join(a.Context(), tx, a.add("a")))
		require.NoError(a, tx.Commit())
		a.requireStored("1", "a")
	})
}

func TestJoinWritesNothingOnceSQLiteHasRolledTheTransactionBack(t *testing.T) {
	onSQLite(t, func(a app) {
		a.exec(a.db, "CREATE TRIGGER veto BEFORE INSERT ON item WHEN new.name = 'bad' BEGIN SELECT RAISE(ROLLBACK, 'no'); END")
		tx := a.begin(a.db, sql.TxOptions{})
		require.Error(a, a.store.Join(a.Context(), tx, func(ctx context.Context) error {
			_ = a.store.Transact(ctx, a.add("bad"))
			return a.add("good")(ctx)
		}))
		require.ErrorIs(a, a.store.Join(a.Context(), tx, a.add("later")), contracts.ErrInvalid)
		require.Error(a, tx.Commit())
		a.requireStored("0")
	})
}
