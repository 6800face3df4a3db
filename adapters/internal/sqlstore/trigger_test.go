package sqlstore_test

import (
	"context"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

func TestATriggerThatEndsTheTransactionIsAConstraint(t *testing.T) {
	store := sqltest.Open(t, "sqlite://:memory:")
	sqltest.Accounts(t, store)
	sqltest.Exec(t, store, "CREATE TRIGGER fatal AFTER INSERT ON account WHEN NEW.balance < 0 BEGIN SELECT RAISE(ROLLBACK, 'no'); END")
	accounts := sqltest.Accounts(t, store)
	assert.ErrorIs(t, accounts.Add(t.Context(), &sqltest.Account{ID: "ann", Balance: -1}), contracts.ErrConstraint)
	result, err := accounts.Batch().Add(&sqltest.Account{ID: "ann"}, &sqltest.Account{ID: "bob", Balance: -1}).Save(t.Context(), sqltest.Atomic)
	require.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, []int{1}, sqltest.Failed(result))
	assert.NoError(t, accounts.Add(t.Context(), &sqltest.Account{ID: "ann"}))
}

func TestAWriteThatATriggerFailsAtTheEndOfACascadeLeavesNothingBehind(t *testing.T) {
	for event, write := range map[string]func(contracts.IBatchSet[sqltest.Account, string]){
		"DELETE": func(batch contracts.IBatchSet[sqltest.Account, string]) { batch.DeleteByKey("ann") },
		"UPDATE": func(batch contracts.IBatchSet[sqltest.Account, string]) {
			batch.Update(&sqltest.Account{ID: "ann", Balance: 7, Version: 1})
		},
	} {
		for _, when := range []string{"BEFORE ", "AFTER "} {
			t.Run(when+event, func(t *testing.T) {
				store := sqltest.Open(t, "sqlite://:memory:")
				sqltest.Accounts(t, store, "ann")
				sqltest.Exec(t, store, `UPDATE account SET balance = 5; CREATE UNIQUE INDEX whole ON account (id, balance);
				CREATE TABLE card (n, owner, balance, FOREIGN KEY (owner, balance) REFERENCES account (id, balance) ON `+event+` CASCADE);
				INSERT INTO card VALUES (1, 'ann', 5), (2, 'ann', 5);
				CREATE TRIGGER kept `+when+event+` ON card WHEN OLD.n = 2 BEGIN SELECT RAISE(FAIL, 'no'); END`)
				batch := sqltest.Accounts(t, store).Batch()
				write(batch)
				result, err := batch.Add(&sqltest.Account{ID: "bob"}).Save(t.Context(), contracts.BatchOptions{})
				require.ErrorIs(t, err, contracts.ErrConstraint)
				assert.Equal(t, []int{0}, sqltest.Failed(result))
				assert.Equal(t, 10, sqltest.Scalar[int](t, store, "SELECT TOTAL(card.balance) FROM card JOIN account ON id = owner AND account.balance = 5"))
			})
		}
	}
}

func TestASwallowedWriteLeavesNothingOfItsTriggerBehind(t *testing.T) {
	exceptMySQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		sqltest.Accounts(t, store, "ann", "bob")
		const divert = " BEGIN INSERT INTO diverted VALUES (1); SELECT RAISE(IGNORE); END;"
		triggers := "CREATE TRIGGER a BEFORE INSERT ON account WHEN NEW.balance < 0" + divert +
			"CREATE TRIGGER b BEFORE UPDATE ON account WHEN NEW.balance < 0" + divert + "CREATE TRIGGER c BEFORE DELETE ON account" + divert
		if isPostgres(url) {
			triggers = `CREATE FUNCTION divert() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO diverted VALUES (1); RETURN NULL; END';
				CREATE TRIGGER a BEFORE INSERT OR UPDATE ON account FOR EACH ROW WHEN (NEW.balance < 0) EXECUTE FUNCTION divert();
				CREATE TRIGGER c BEFORE DELETE ON account FOR EACH ROW EXECUTE FUNCTION divert()`
		}
		sqltest.Exec(t, store, "CREATE TABLE diverted (n int); "+triggers)
		accounts := sqltest.Accounts(t, store)
		type account = sqltest.Account

		assert.ErrorIs(t, accounts.Add(ctx, &account{ID: "new", Balance: -1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.Upsert(ctx, &account{ID: "ann", Balance: -1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.Update(ctx, &account{ID: "ann", Balance: -1, Version: 1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.DeleteByKey(ctx, "ann"), contracts.ErrConstraint)
		require.NoError(t, store.Transact(ctx, func(ctx context.Context) error {
			result, err := accounts.Batch().
				Add(&account{ID: "y", Balance: -1}, &account{ID: "x", Balance: 1}).
				Update(&account{ID: "ann", Balance: -1, Version: 1}, &account{ID: "bob", Balance: 1, Version: 1}).
				Delete(&account{ID: "ann", Version: 1}).
				Save(ctx, contracts.BatchOptions{})
			assert.ErrorIs(t, err, contracts.ErrConstraint)
			assert.Equal(t, []int{0, 2, 4}, sqltest.Failed(result))
			return nil
		}))
		assert.Equal(t, 2, sqltest.Scalar[int](t, store, "SELECT SUM(balance) FROM account"))
		assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM diverted"))
	})
}

func TestAMutateKeepsWhatATriggerDidEarlierInItsBatch(t *testing.T) {
	type entry struct{ ID, Account string }
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		accounts := sqltest.Accounts(t, store, "ann", "bob", "sum")
		sqltest.For[entry, string](t, store)
		const tally = "UPDATE account SET balance = balance + 10 WHERE id = 'sum' AND NEW.id <> 'sum';"
		book := "INSERT INTO account VALUES (NEW.account, 100, 1) ON CONFLICT (id) DO UPDATE SET balance = account.balance + 100;"
		if isMySQL(url) {
			book = strings.Replace(book, "ON CONFLICT (id) DO UPDATE SET", "ON DUPLICATE KEY UPDATE", 1)
		}
		trigger := func(name, event, body string) {
			sql := "CREATE TRIGGER " + name + " AFTER " + event + " FOR EACH ROW BEGIN " + body + " END"
			if isPostgres(url) {
				sql = "CREATE FUNCTION " + name + "() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN " + body + " RETURN NULL; END$$;" +
					"CREATE TRIGGER " + name + " AFTER " + event + " FOR EACH ROW EXECUTE FUNCTION " + name + "()"
			}
			sqltest.Exec(t, store, sql)
		}
		balance := func(key string) int {
			return sqltest.Scalar[int](t, store, "SELECT balance FROM account WHERE id = $1", key)
		}

		trigger("book", "INSERT ON entry", book)
		entries := sqltest.For[entry, string](t, store)
		for i, opts := range []contracts.BatchOptions{sqltest.Atomic, {}, {Strategy: strategy.Optimistic}} {
			fresh := "new " + strconv.Itoa(i)
			_, err := store.Save(ctx, opts, entries.Batch().Add(&entry{Account: "ann"}, &entry{Account: "bob"}, &entry{Account: fresh}),
				accounts.Batch().Mutate("ann", sqltest.Deposit).Mutate("bob", sqltest.Deposit).Mutate("ann", sqltest.Deposit).Mutate(fresh, sqltest.Deposit))
			require.NoError(t, err)
			assert.Equal(t, []int{102 * (i + 1), 101 * (i + 1), 101}, []int{balance("ann"), balance("bob"), balance(fresh)})
		}

		if isMySQL(url) {
			return // no trigger can write its own table there
		}
		trigger("tally", "UPDATE ON account", tally)
		_, err := sqltest.Accounts(t, store).MutateWhere(ctx, query.In("id", "ann", "bob", "sum"), sqltest.Atomic, sqltest.Deposit)
		require.NoError(t, err)
		assert.Equal(t, 21, balance("sum"))
	})
}

func TestAMutateSeesACascadingDeleteOfItsBatch(t *testing.T) {
	type card struct {
		ID      string
		Account *string
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Accounts(t, store, "ann")
		define(t, store, url, `CREATE TABLE card (id {text} PRIMARY KEY, account {key}, FOREIGN KEY (account) REFERENCES account (id) ON DELETE SET NULL);
			INSERT INTO card VALUES ('gold', 'ann')`)
		_, err := store.Save(t.Context(), sqltest.Atomic, sqltest.Accounts(t, store).Batch().DeleteByKey("ann"),
			sqltest.For[card, string](t, store).Batch().Mutate("gold", func(c *card) error {
				assert.Nil(t, c.Account)
				return nil
			}))
		require.NoError(t, err)
	})
}

func TestATriggerAddedLaterCannotHalveALargeBatch(t *testing.T) {
	url := storetest.SQLite(t)
	store := sqltest.Open(t, url)
	batch := sqltest.Accounts(t, store).Batch()
	sqltest.Exec(t, sqltest.Open(t, url), "CREATE TRIGGER late BEFORE INSERT ON account WHEN NEW.id = '50' BEGIN SELECT RAISE(IGNORE); END")
	for i := range 100 {
		batch.Add(&sqltest.Account{ID: strconv.Itoa(i)})
	}
	result, err := batch.Save(t.Context(), sqltest.Atomic)
	require.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, []int{50}, sqltest.Failed(result))
	assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM account"))
}
