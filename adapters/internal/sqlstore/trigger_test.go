package sqlstore_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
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

func TestASwallowedWriteLeavesNothingOfItsTriggerBehind(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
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
