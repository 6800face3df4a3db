package postgres_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

type posting struct {
	ID     string
	Amount int64
}

// narrow is a schema with accounts and postings, and a role that has no rights to them yet.
type narrow struct {
	t         *testing.T
	url, role string
	owner     *repokit.Store
}

func newNarrow(t *testing.T) narrow {
	t.Helper()
	n := narrow{t: t, url: storetest.Postgres(t)}
	n.owner = sqltest.Open(t, n.url)
	sqltest.Accounts(t, n.owner, "ann", "bob")
	require.NoError(t, sqltest.For[posting, string](t, n.owner).Add(t.Context(), &posting{"first", 1}))
	n.role = newRole(t, n.owner, n.url)
	return n
}

// exec runs statements in which "narrow" stands for the role.
func (n narrow) exec(statements string) {
	n.t.Helper()
	sqltest.Exec(n.t, n.owner, strings.ReplaceAll(statements, "narrow", n.role))
}

// eachWay runs transactions as the role: on a store that connects as it, and on one whose transactions switch to it.
func (n narrow) eachWay(test func(store *repokit.Store, transact func(func(context.Context) error) error)) {
	store := sqltest.Open(n.t, n.url+"&role="+n.role)
	test(store, func(fn func(context.Context) error) error { return store.Transact(n.t.Context(), fn) })
	test(n.owner, func(fn func(context.Context) error) error {
		return n.owner.Transact(n.t.Context(), func(ctx context.Context) error {
			require.NoError(n.t, sqltest.Try(ctx, n.owner, "SET LOCAL ROLE "+n.role))
			return fn(ctx)
		})
	})
}

func (n narrow) isLocked(table, key string) bool {
	return errors.Is(sqltest.Try(n.t.Context(), n.owner, "SELECT FROM "+table+" WHERE id = $1 FOR UPDATE NOWAIT", key), contracts.ErrLockTimeout)
}

func TestAPaymentAddsToALedgerThatTheRoleMayNotUpdate(t *testing.T) {
	n := newNarrow(t)
	n.exec("GRANT SELECT, UPDATE ON account TO narrow; GRANT SELECT, INSERT ON posting TO narrow")
	n.eachWay(func(store *repokit.Store, transact func(func(context.Context) error) error) {
		accounts, ledger := sqltest.For[sqltest.Account, string](t, store), sqltest.For[posting, string](t, store)
		require.NoError(t, transact(func(ctx context.Context) error {
			count, err := ledger.Count(ctx, query.All())
			require.NoError(t, err)
			_, err = store.Save(ctx, contracts.BatchOptions{Payment: true},
				accounts.Batch().Mutate("ann", sqltest.Deposit), ledger.Batch().Add(&posting{strings.Repeat("x", count), 1}))
			return err
		}))
	})
	assert.Equal(t, 3, sqltest.Scalar[int](t, n.owner, "SELECT count(*) FROM posting"))
}

func TestAPaymentAddsToALedgerThatTheRoleMayNotEvenRead(t *testing.T) {
	n := newNarrow(t)
	n.exec("GRANT SELECT, UPDATE ON account TO narrow; GRANT INSERT ON posting TO narrow")
	store := sqltest.Open(t, n.url+"&role="+n.role)
	_, err := store.Save(t.Context(), contracts.BatchOptions{Payment: true},
		sqltest.For[sqltest.Account, string](t, store).Batch().Mutate("ann", sqltest.Deposit),
		sqltest.For[posting, string](t, store).Batch().Add(&posting{"second", 1}))
	require.NoError(t, err)
	assert.Equal(t, 2, sqltest.Scalar[int](t, n.owner, "SELECT count(*) FROM posting"))
}

func TestARoleThatMayOnlyInsertGetsKeysFromASequence(t *testing.T) {
	type line struct{ ID, Amount int64 }
	n := newNarrow(t)
	n.exec("CREATE TABLE line (id bigserial PRIMARY KEY, amount bigint); GRANT INSERT ON line TO narrow; GRANT USAGE ON line_id_seq TO narrow")
	lines, added := sqltest.For[line, int64](t, sqltest.Open(t, n.url+"&role="+n.role)), []*line{{}, {}, {}}
	require.NoError(t, lines.Add(t.Context(), added[0]))
	_, err := lines.Batch().Add(added[1:]...).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	assert.Equal(t, []*line{{ID: 1}, {ID: 2}, {ID: 3}}, added)
}

func TestATransactionReadsWhatItMayNotLock(t *testing.T) {
	for name, c := range map[string]struct {
		rights string
		locked bool // whether ann's row is
	}{
		"a table":      {rights: "GRANT SELECT ON account TO narrow"},
		"some columns": {rights: "GRANT SELECT (id, balance, version), UPDATE (balance) ON account TO narrow", locked: true},
		"a materialized view": {rights: `ALTER TABLE account RENAME TO source; CREATE MATERIALIZED VIEW account AS TABLE source;
			CREATE UNIQUE INDEX ON account (id); GRANT ALL ON account TO narrow`},
		"a row": {rights: `GRANT ALL ON account TO narrow; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
			CREATE POLICY reads ON account FOR SELECT USING (true); CREATE POLICY writes ON account FOR UPDATE USING (id = 'ann')`, locked: true},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNarrow(t)
			n.exec(c.rights)
			n.eachWay(func(store *repokit.Store, transact func(func(context.Context) error) error) {
				accounts := sqltest.For[sqltest.Account, string](t, store)
				require.NoError(t, transact(func(ctx context.Context) error {
					both, err := accounts.GetMany(ctx, "ann", "bob")
					require.NoError(t, err)
					assert.Equal(t, c.locked, n.isLocked("account", "ann"))
					bob, err := accounts.Get(ctx, "bob")
					require.NoError(t, err)
					assert.Equal(t, both[1], bob)
					found, err := accounts.Find(ctx, query.Query{Limit: 2})
					require.NoError(t, err)
					assert.Equal(t, both, found)
					_, err = accounts.Get(ctx, "cy")
					assert.ErrorIs(t, err, contracts.ErrNotFound)
					return nil
				}))
			})
		})
	}
}

func TestATransactionReadsWhereAllAreReadOnly(t *testing.T) {
	n := newNarrow(t)
	store := sqltest.Open(t, n.url+"&default_transaction_read_only=on")
	accounts := sqltest.For[sqltest.Account, string](t, store)
	require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
		_, err := accounts.Get(ctx, "ann")
		return err
	}))
}

func TestARowThatAPolicyGuardsIsRefusedAndNotAbsent(t *testing.T) {
	n := newNarrow(t)
	n.exec(`GRANT ALL ON account TO narrow; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
		CREATE POLICY reads ON account FOR SELECT USING (true); CREATE POLICY writes ON account FOR UPDATE USING (id = 'ann')`)
	accounts := sqltest.For[sqltest.Account, string](t, sqltest.Open(t, n.url+"&role="+n.role))
	result, err := accounts.Batch().Mutate("ann", sqltest.Deposit).Mutate("bob", sqltest.Deposit).Save(t.Context(), contracts.BatchOptions{})
	require.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, []int{1}, sqltest.Failed(result))
	_, err = accounts.Mutate(t.Context(), "bob", sqltest.Deposit)
	require.ErrorIs(t, err, contracts.ErrConstraint)
	assert.Equal(t, 1, sqltest.Scalar[int](t, n.owner, "SELECT sum(balance) FROM account"))
}

func TestLocksFollowPrivilegesThatChangeWhileTheStoreIsOpen(t *testing.T) {
	n := newNarrow(t)
	n.exec("GRANT SELECT ON posting TO narrow")
	store := sqltest.Open(t, n.url+"&role="+n.role)
	ledger := sqltest.For[posting, string](t, store)
	locks := func() (locked bool, err error) {
		err = store.Transact(t.Context(), func(ctx context.Context) error {
			_, err := ledger.Get(ctx, "first")
			locked = n.isLocked("posting", "first")
			return err
		})
		return locked, err
	}
	n.exec("GRANT UPDATE ON posting TO narrow")
	locked, err := locks()
	require.NoError(t, err)
	assert.True(t, locked)

	n.exec("REVOKE UPDATE ON posting FROM narrow")
	_, _ = locks() // the first transaction may meet the change
	locked, err = locks()
	require.NoError(t, err)
	assert.False(t, locked)
}

func TestARowThatWasReadWithoutItsLockIsNotDeletedUnchecked(t *testing.T) {
	n := newNarrow(t)
	n.exec("GRANT SELECT, DELETE ON account TO narrow")
	store := sqltest.Open(t, n.url+"&role="+n.role)
	accounts := sqltest.For[sqltest.Account, string](t, store)
	afterGet := func(remove func(context.Context, *sqltest.Account) error) error {
		return store.Transact(t.Context(), func(ctx context.Context) error {
			ann, err := accounts.Get(ctx, "ann")
			require.NoError(t, err)
			return remove(ctx, ann)
		})
	}
	require.ErrorIs(t, afterGet(func(ctx context.Context, _ *sqltest.Account) error { return accounts.DeleteByKey(ctx, "ann") }), contracts.ErrConstraint)
	require.NoError(t, afterGet(func(ctx context.Context, _ *sqltest.Account) error { return accounts.DeleteByKey(ctx, "bob") }))
	require.NoError(t, afterGet(accounts.Delete))
}

func TestARoleThatMayDeleteButNotLockDeletesOnlyWhatStillMatches(t *testing.T) {
	for name, rights := range map[string]string{
		"by its privileges": "GRANT SELECT, DELETE ON account TO narrow",
		"by policy": `GRANT ALL ON account TO narrow; ALTER TABLE account ENABLE ROW LEVEL SECURITY;
			CREATE POLICY reads ON account FOR SELECT USING (true); CREATE POLICY deletes ON account FOR DELETE USING (true)`,
	} {
		t.Run(name, func(t *testing.T) {
			n := newNarrow(t)
			n.exec(rights)
			accounts := sqltest.For[sqltest.Account, string](t, sqltest.Open(t, n.url+"&role="+n.role))
			deleted := make(chan contracts.BatchResult)
			require.NoError(t, n.owner.Transact(t.Context(), func(ctx context.Context) error {
				err := sqltest.Try(ctx, n.owner, "UPDATE account SET balance = 1 WHERE id = 'ann'")
				go func() {
					result, err := accounts.DeleteWhere(t.Context(), query.Eq("balance", 0), sqltest.Atomic)
					assert.NoError(t, err)
					deleted <- result
				}()
				awaitWaiters(t, n.owner, "Lock", 1)
				return err
			}))
			assert.Equal(t, 1, (<-deleted).Deleted)
			assert.Equal(t, "ann", sqltest.Scalar[string](t, n.owner, "SELECT max(id) FROM account"))
		})
	}
}

func TestANameMeansWhatTheSearchPathOfItsTransactionSays(t *testing.T) {
	northURL, empty := storetest.Postgres(t), storetest.Postgres(t)
	north := sqltest.Open(t, northURL)
	sqltest.Accounts(t, north)
	schemaOf := func(store *repokit.Store) string { return sqltest.Scalar[string](t, store, "SELECT current_schema()") }
	home, ctx := sqltest.Open(t, storetest.Postgres(t)), t.Context()
	accounts := sqltest.Accounts(t, home)
	qualified := sqltest.For[sqltest.Account, string](t, home, repokit.WithCollection(schemaOf(home)+".account"))
	moveTo := func(ctx context.Context, store *repokit.Store) {
		require.NoError(t, sqltest.Try(ctx, home, "SELECT set_config('search_path', $1, true)", schemaOf(store)))
	}

	require.NoError(t, home.Transact(ctx, func(ctx context.Context) error {
		require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "a"}))
		require.Error(t, home.Transact(ctx, func(ctx context.Context) error {
			moveTo(ctx, north)
			_, err := accounts.Get(ctx, "a")
			return err
		}))
		require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "b"}), "the rollback took the path back")
		moveTo(ctx, north)
		return errors.Join(accounts.Add(ctx, &sqltest.Account{ID: "north"}), qualified.Add(ctx, &sqltest.Account{ID: "c"}))
	}))
	require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "d"}))
	require.ErrorIs(t, home.Transact(ctx, func(ctx context.Context) error {
		moveTo(ctx, sqltest.Open(t, empty))
		return accounts.Add(ctx, &sqltest.Account{ID: "nowhere"})
	}), contracts.ErrSchema)

	const keys = "SELECT string_agg(id, '' ORDER BY id) FROM account"
	assert.Equal(t, "abcd", sqltest.Scalar[string](t, home, keys))
	assert.Equal(t, "north", sqltest.Scalar[string](t, north, keys))
}
