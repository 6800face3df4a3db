package mysql_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestNothingCommitsItselfAfterADeadlock(t *testing.T) {
	t.Parallel()
	for name, enclose := range map[string]bool{"in the transaction": false, "in a nested one": true} {
		t.Run(name, func(t *testing.T) {
			url := storetest.MySQL(t)
			store, db := sqltest.Open(t, url), outsider(t, url)
			accounts := sqltest.Accounts(t, store, "a", "b", "c", "d", "e", "f")
			rival, err := db.BeginTx(t.Context(), nil)
			require.NoError(t, err)
			defer func() { _ = rival.Rollback() }()
			for _, id := range []string{"b", "c", "d", "e", "f"} { // the server gives up the transaction that has done less
				_, err = rival.ExecContext(t.Context(), "UPDATE account SET balance = 9 WHERE id = ?", id)
				require.NoError(t, err)
			}
			crossed := make(chan error, 1)
			err = store.TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
				require.NoError(t, accounts.Update(ctx, &sqltest.Account{ID: "a", Balance: 1, Version: 1}))
				go func() {
					_, err := rival.ExecContext(t.Context(), "UPDATE account SET balance = 9 WHERE id = 'a'")
					crossed <- err
				}()
				cross := func(ctx context.Context) error {
					return accounts.Update(ctx, &sqltest.Account{ID: "b", Balance: 1, Version: 1})
				}
				if enclose {
					assert.ErrorIs(t, store.Transact(ctx, cross), contracts.ErrDeadlock)
				} else {
					assert.ErrorIs(t, cross(ctx), contracts.ErrDeadlock)
				}
				assert.Error(t, accounts.Add(ctx, &sqltest.Account{ID: "late"}))
				return nil
			})
			require.ErrorIs(t, err, contracts.ErrDeadlock)
			require.NoError(t, <-crossed)
			assert.Zero(t, queryOne[int](t, db, "SELECT COUNT(*) FROM account WHERE id = 'late' OR balance = 1"))
		})
	}
}

func TestATriggerRefusesOneItemWhateverItSignals(t *testing.T) {
	t.Parallel()
	url := storetest.MySQL(t)
	accounts := sqltest.Accounts(t, sqltest.Open(t, url))
	signals := []string{
		"'45000'", "'45000' SET MYSQL_ERRNO = 1062", "'45000' SET MYSQL_ERRNO = 1213", "'23000'", "'42S02'", "'70100'",
		"'HY000'", "'HY000' SET MYSQL_ERRNO = 30001", "'02000'", "'ZZ123' SET MYSQL_ERRNO = 5000",
	}
	body := ""
	for i, signal := range signals {
		body += fmt.Sprintf("IF NEW.balance = %d THEN SIGNAL SQLSTATE %s; END IF; ", i+1, signal)
	}
	storetest.ExecMySQL(t, url, "CREATE TRIGGER refuse BEFORE INSERT ON account FOR EACH ROW BEGIN "+body+"END")
	for i, signal := range signals {
		result, err := accounts.Batch().Add(&sqltest.Account{}, &sqltest.Account{Balance: int64(i + 1)}, &sqltest.Account{}).Save(t.Context(), contracts.BatchOptions{})
		assert.ErrorIs(t, err, contracts.ErrConstraint, signal)
		assert.Equal(t, []int{1}, sqltest.Failed(result), signal)
	}
	stored, err := accounts.Count(t.Context(), query.All())
	require.NoError(t, err)
	assert.Equal(t, 2*len(signals), stored)
}

func TestAMissingPrivilegeIsUnavailableAndAMissingTableIsSchema(t *testing.T) {
	t.Parallel()
	url := storetest.MySQL(t)
	sqltest.Accounts(t, sqltest.Open(t, url), "a")
	accounts := sqltest.Accounts(t, sqltest.Open(t, narrowUser(t, url, "SELECT")))
	err := accounts.Add(t.Context(), &sqltest.Account{ID: "b"})
	require.ErrorIs(t, err, contracts.ErrUnavailable)
	require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
	_, err = accounts.Get(t.Context(), "a")
	require.NoError(t, err)
	for _, change := range []string{"ALTER TABLE account DROP COLUMN balance", "DROP TABLE account"} {
		storetest.ExecMySQL(t, url, change)
		_, err = accounts.Get(t.Context(), "a")
		assert.ErrorIs(t, err, contracts.ErrSchema, change)
	}
}

func TestAStatementAboveThePacketLimitIsRefusedAndTheConnectionLives(t *testing.T) {
	t.Parallel()
	url := storetest.MySQL(t)
	store := sqltest.Open(t, url+"&pool_max_conns=1")
	limit := queryOne[int](t, outsider(t, url), "SELECT @@max_allowed_packet")
	session := sqltest.Scalar[int](t, store, "SELECT CONNECTION_ID()")
	huge := make([]byte, limit)
	for _, err := range []error{
		sqltest.Try(t.Context(), store, "DO LENGTH(?)", huge),
		sqltest.Try(t.Context(), store, "DO LENGTH('"+strings.Repeat("x", limit)+"')"),
	} {
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		require.NotErrorIs(t, err, contracts.ErrOutcomeUnknown)
		require.ErrorContains(t, err, "max_allowed_packet")
	}
	assert.Equal(t, session, sqltest.Scalar[int](t, store, "SELECT CONNECTION_ID()"))
}

func TestAnArgumentCannotBringASecondStatement(t *testing.T) {
	t.Parallel()
	url := storetest.MySQL(t)
	store := sqltest.Open(t, url+"&multiStatements=true&interpolateParams=true")
	accounts := sqltest.Accounts(t, store, "a")
	assert.Error(t, sqltest.Try(t.Context(), store, "DO ?; DELETE FROM account", 1))
	assert.Error(t, sqltest.Try(t.Context(), store, "DO ? /*!; DELETE FROM account */", 1))
	assert.NoError(t, sqltest.Try(t.Context(), store, "DO ?", `\'; DELETE FROM account; -- `))
	_, err := accounts.Get(t.Context(), "a")
	assert.NoError(t, err)
}

func TestASessionKeepsABoundedNumberOfStatements(t *testing.T) {
	t.Parallel()
	store := sqltest.Open(t, storetest.MySQL(t)+"&pool_max_conns=1")
	accounts := sqltest.Accounts(t, store, "a")
	for i := range 150 {
		_, err := accounts.Count(t.Context(), query.SQL(fmt.Sprint("balance = ? + ", i), 0))
		require.NoError(t, err)
	}
	counts := map[string]int{}
	require.NoError(t, store.SQL(t.Context(), func(db contracts.DBTX) error {
		for _, name := range []string{"Com_stmt_prepare", "Com_stmt_close"} {
			var n int
			if err := db.QueryRowContext(t.Context(), "SHOW SESSION STATUS LIKE '"+name+"'").Scan(&name, &n); err != nil {
				return err
			}
			counts[name] = n
		}
		return nil
	}))
	assert.Greater(t, counts["Com_stmt_prepare"], 150)
	assert.LessOrEqual(t, counts["Com_stmt_prepare"]-counts["Com_stmt_close"], 101)
}
