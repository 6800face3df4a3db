package mysql_test

import (
	"context"
	"database/sql"
	"errors"
	"strings"
	"testing"
	"time"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/adapters/mysql"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

// eachHastyUser runs a test on stores of one connection, whose lock timeout is 50 ms, with and without the PROCESS privilege.
func eachHastyUser(t *testing.T, test func(t *testing.T, url string, store *repokit.Store, accounts *repokit.Repository[sqltest.Account, string])) {
	t.Parallel()
	for _, user := range []string{"root", "narrow", "narrow in a pool of its own"} {
		t.Run(user, func(t *testing.T) {
			url := storetest.MySQL(t)
			sqltest.Accounts(t, sqltest.Open(t, url), "a", "b")
			own := url
			if user != "root" {
				own = narrowUser(t, url, "SELECT, INSERT, UPDATE, DELETE")
			}
			hasty := repokit.WithLockTimeout(50 * time.Millisecond)
			store := sqltest.Open(t, own+"&pool_max_conns=1", hasty)
			if strings.Contains(user, "pool") {
				db := outsider(t, own)
				db.SetMaxOpenConns(1)
				var err error
				store, err = repokit.New(t.Context(), mysql.FromDB(db), hasty)
				require.NoError(t, err)
				defer func() { assert.NoError(t, store.Close()) }()
			}
			test(t, url, store, sqltest.Accounts(t, store))
		})
	}
}

// assertEndedEarly requires that the store, and not the server's limit of a whole second, ends a call's wait.
// On a busy machine the server may be first, so the call has several tries.
func assertEndedEarly(t *testing.T, name string, call func() error) {
	t.Helper()
	var err error
	for range 5 {
		err = call()
		require.ErrorIs(t, err, contracts.ErrLockTimeout, name)
		require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown, name)
		if !isServerError(err, 1205) {
			return
		}
	}
	assert.Fail(t, "the server had to end the wait", "%s: %v", name, err)
}

func isServerError(err error, number uint16) bool {
	return errors.Is(err, &gomysql.MySQLError{Number: number})
}

func TestALockTimeoutBelowASecondEndsAWaitForARow(t *testing.T) {
	eachHastyUser(t, func(t *testing.T, url string, store *repokit.Store, accounts *repokit.Repository[sqltest.Account, string]) {
		ctx := t.Context()
		release := holdOpen(t, url, "UPDATE account SET balance = 0 WHERE id = 'a'", "INSERT INTO account (id, balance, version) VALUES ('new', 0, 1)")
		rich := func(id string) *sqltest.Account { return &sqltest.Account{ID: id, Balance: 7, Version: 1} }
		for name, call := range map[string]func() error{
			"an update": func() error { return accounts.Update(ctx, rich("a")) },
			"a delete":  func() error { return accounts.Delete(ctx, rich("a")) },
			"an add":    func() error { return accounts.Add(ctx, rich("new")) },
			"raw SQL":   func() error { return sqltest.Try(ctx, store, "UPDATE account SET balance = 7") },
			"a batch": func() error {
				_, err := accounts.Batch().Update(rich("a"), rich("b")).Save(ctx, contracts.BatchOptions{RequireAtomic: true})
				return err
			},
			"a serializable count": func() error {
				return store.TransactWith(ctx, contracts.TxOptions{Isolation: sql.LevelSerializable, Attempts: 1}, func(ctx context.Context) error {
					require.NoError(t, accounts.Update(ctx, rich("b"))) // from here on, its reads lock
					_, err := accounts.Count(ctx, query.All())
					return err
				})
			},
			"a locking read": func() error {
				return store.Transact(ctx, func(ctx context.Context) error {
					_, err := accounts.Find(ctx, query.Query{})
					return err
				})
			},
		} {
			assertEndedEarly(t, name, call)
		}
		release()
		// A locking read waits for any statement that has gone on.
		assert.Equal(t, "2 0", queryOne[string](t, outsider(t, url), "SELECT CONCAT(COUNT(*), ' ', SUM(balance)) FROM account FOR UPDATE"))
	})
}

func TestALockTimeoutBelowASecondEndsAWaitForATable(t *testing.T) {
	eachHastyUser(t, func(t *testing.T, url string, _ *repokit.Store, accounts *repokit.Repository[sqltest.Account, string]) {
		holdOpen(t, url, "LOCK TABLES account WRITE")
		assertEndedEarly(t, "a write", func() error { return accounts.Update(t.Context(), &sqltest.Account{ID: "a", Version: 1}) })
		assertEndedEarly(t, "a read", func() error {
			_, err := accounts.Get(t.Context(), "a")
			return err
		})
	})
}

// MySQL 9.6 then refuses to read its table of sessions, which other tests do, so this one runs alone.
func TestALockTimeoutEndsAWaitWhoseStatementHasAnEmoji(t *testing.T) {
	url := storetest.MySQL(t)
	store := sqltest.Open(t, url, repokit.WithLockTimeout(50*time.Millisecond))
	sqltest.Accounts(t, store, "a")
	holdOpen(t, url, "UPDATE account SET balance = 1")
	assertEndedEarly(t, "raw SQL", func() error { return sqltest.Try(t.Context(), store, "UPDATE account SET balance = LENGTH('🙂')") })
}

func TestASlowStatementIsNoLockTimeout(t *testing.T) {
	eachHastyUser(t, func(t *testing.T, url string, store *repokit.Store, accounts *repokit.Repository[sqltest.Account, string]) {
		storetest.ExecMySQL(t, url, "CREATE TRIGGER dawdle BEFORE INSERT ON account FOR EACH ROW SET NEW.balance = SLEEP(0.25)")
		// Meanwhile another session does wait.
		release := holdOpen(t, url, "UPDATE account SET balance = 1 WHERE id = 'a'")
		db, waited := outsider(t, url), make(chan error, 1)
		go func() {
			_, err := db.ExecContext(t.Context(), "UPDATE account SET balance = 2 WHERE id = 'a'")
			waited <- err
		}()
		assert.NoError(t, accounts.Add(t.Context(), &sqltest.Account{ID: "c"}))
		assert.NoError(t, sqltest.Try(t.Context(), store, "SELECT BENCHMARK(100000, SHA2('work', 512))"))
		release()
		require.NoError(t, <-waited)
	})
}

func TestADeadlineStopsAStatementOnTheServerAndIsNoAnswer(t *testing.T) {
	t.Parallel()
	url := storetest.MySQL(t)
	store, db := sqltest.Open(t, url), outsider(t, url)
	// A server answers the last two as if it had slept to the end.
	for _, sleep := range []string{"SELECT SLEEP(600) FROM (SELECT 1 UNION SELECT 2) AS two", "SELECT SLEEP(600)", "DO SLEEP(600)"} {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		assert.ErrorIs(t, sqltest.Try(ctx, store, sleep), context.DeadlineExceeded, sleep)
		cancel()
		assert.Eventually(t, func() bool {
			var sleepers int
			const query = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND STATE = 'User sleep'"
			return db.QueryRowContext(t.Context(), query).Scan(&sleepers) == nil && sleepers == 0
		}, 10*time.Second, 10*time.Millisecond, sleep)
	}
}

func TestACancelNeverStopsALaterStatement(t *testing.T) {
	t.Parallel()
	store := sqltest.Open(t, storetest.MySQL(t))
	survived := 0
	for i := range 40 { // the deadlines fall before, at and after the statement's end
		_ = store.Transact(t.Context(), func(ctx context.Context) error {
			hasty, cancel := context.WithTimeout(ctx, time.Duration(i)*250*time.Microsecond)
			defer cancel()
			stopped := store.Transact(hasty, func(ctx context.Context) error { return sqltest.Try(ctx, store, "DO SLEEP(0.007)") })
			woken, err := repokit.Select[int](ctx, store, "SELECT SLEEP(0.01)")
			if !errors.Is(err, context.DeadlineExceeded) { // a deadline that meets a savepoint dooms the transaction
				require.NoError(t, err)
				require.Equal(t, []int{0}, woken)
				if stopped != nil {
					survived++
				}
			}
			return nil
		})
	}
	assert.Positive(t, survived)
}
