package sqlstore_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestAWriteThatATriggerSwallowsIsNotReportedAsStored(t *testing.T) {
	exceptMySQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		sqltest.Accounts(t, store, "ann", "bob", "old")
		triggers := `CREATE TRIGGER a BEFORE INSERT ON account WHEN NEW.balance < 0 BEGIN SELECT RAISE(IGNORE); END;
			CREATE TRIGGER b BEFORE UPDATE ON account WHEN NEW.balance < 0 BEGIN SELECT RAISE(IGNORE); END;
			CREATE TRIGGER c BEFORE DELETE ON account BEGIN SELECT RAISE(IGNORE); END`
		if isPostgres(url) {
			triggers = `CREATE FUNCTION swallow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
				CREATE TRIGGER a BEFORE INSERT OR UPDATE ON account FOR EACH ROW WHEN (NEW.balance < 0) EXECUTE FUNCTION swallow();
				CREATE TRIGGER c BEFORE DELETE ON account FOR EACH ROW EXECUTE FUNCTION swallow()`
		}
		sqltest.Exec(t, store, triggers)
		accounts := sqltest.Accounts(t, store)
		type account = sqltest.Account

		assert.ErrorIs(t, accounts.Add(ctx, &account{ID: "new", Balance: -1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.Upsert(ctx, &account{ID: "new", Balance: -1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.Update(ctx, &account{ID: "ann", Balance: -1, Version: 1}), contracts.ErrConstraint)
		assert.ErrorIs(t, accounts.DeleteByKey(ctx, "ann"), contracts.ErrConstraint)

		result, err := accounts.Batch().
			Add(&account{ID: "z"}, &account{ID: "y", Balance: -1}, &account{ID: "x"}).
			Update(&account{ID: "ann", Balance: -1, Version: 1}, &account{ID: "bob", Balance: 1, Version: 1}).
			Upsert(&account{ID: "w", Balance: -1}, &account{ID: "old", Balance: 1}).
			Save(ctx, contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{1, 3, 5}, sqltest.Failed(result))
		assert.Equal(t, 5, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM account"))
		assert.Equal(t, 2, sqltest.Scalar[int](t, store, "SELECT SUM(balance) FROM account"))
	})
}

func TestConstraintsNameTheItemsOfALargeBatch(t *testing.T) {
	type child struct {
		ID     int64
		Parent string
		Code   string
		Size   int64
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		accounts := sqltest.Accounts(t, store, "ann")
		define(t, store, url, `CREATE TABLE child (id bigint PRIMARY KEY, parent {key}, code {text} UNIQUE, size bigint CHECK (size >= 0),
			FOREIGN KEY (parent) REFERENCES account (id))`)
		children := sqltest.For[child, int64](t, store)
		all := make([]*child, 300)
		for i := range all { // keys descend, so that key order is not batch order
			all[i] = &child{ID: int64(1000 - i), Parent: "ann", Code: strconv.Itoa(i)}
		}
		all[70].Code, all[130].Parent, all[250].Size = "3", "nobody", -1

		result, err := children.Batch().Add(all...).Save(t.Context(), sqltest.Atomic)
		require.ErrorIs(t, err, contracts.ErrDuplicate)
		assert.Equal(t, []int{70}, sqltest.Failed(result))
		assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM child"))

		result, err = children.Batch().Add(all...).Save(t.Context(), contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{70, 130, 250}, sqltest.Failed(result))
		assert.Equal(t, 297, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM child"))
		assert.ErrorIs(t, accounts.DeleteByKey(t.Context(), "ann"), contracts.ErrConstraint)
	})
}

func TestAConstraintThatFailsAtCommitStoresNothing(t *testing.T) {
	type child struct{ ID, Parent string }
	exceptMySQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Accounts(t, store, "ann")
		sqltest.Exec(t, store, "CREATE TABLE child (id text PRIMARY KEY, parent text REFERENCES account DEFERRABLE INITIALLY DEFERRED)")
		children := sqltest.For[child, string](t, store)
		assert.ErrorIs(t, children.Add(t.Context(), &child{"a", "nobody"}), contracts.ErrConstraint)
		_, err := children.Batch().Add(&child{"a", "ann"}, &child{"b", "nobody"}).Save(t.Context(), sqltest.Atomic)
		assert.ErrorIs(t, err, contracts.ErrConstraint)
		require.NoError(t, children.Add(t.Context(), &child{"c", "ann"}))
		assert.Equal(t, 1, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM child"))
	})
}

func TestGeneratedKeysNeverCollideWithThoseGivenByHand(t *testing.T) {
	type ticket struct {
		ID     int64
		ByHand bool
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url, repokit.WithLockTimeout(time.Minute))
		tickets := sqltest.For[ticket, int64](t, store)
		var writers errgroup.Group
		for range 4 {
			writers.Go(func() error {
				for range 25 {
					generated := &ticket{}
					if err := tickets.Add(t.Context(), generated); err != nil {
						return err
					}
					// The very next key is the one that another writer is about to draw.
					if err := tickets.Add(t.Context(), &ticket{generated.ID + 1, true}); err != nil && !errors.Is(err, contracts.ErrDuplicate) {
						return err
					}
				}
				return nil
			})
		}
		require.NoError(t, writers.Wait())
		assert.Equal(t, 100, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM ticket WHERE NOT by_hand"))
	})
}

func TestHugeFiltersStayWithinTheDatabasesLimits(t *testing.T) {
	type sample struct {
		ID     int64
		Name   string
		Weight float64
		Hash   []byte
	}
	storetest.EachSQL(t, func(t *testing.T, url string) {
		samples := sqltest.For[sample, int64](t, sqltest.Open(t, url))
		nth := func(n int) *sample {
			return &sample{int64(n), fmt.Sprintf(`"%d\`, n), math.Sqrt(float64(n)) * 1e-300, fmt.Appendf(nil, "\x00%d", n)}
		}
		_, err := samples.Batch().Add(nth(7), nth(1999), nth(70001)).Save(t.Context(), sqltest.Atomic)
		require.NoError(t, err)
		var names, weights, hashes []any
		var equal, ranges []query.Filter
		for n := range 70000 {
			s := nth(n)
			names, equal = append(names, s.Name), append(equal, query.Eq("id", n))
			if n < 2000 {
				weights, hashes = append(weights, s.Weight), append(hashes, s.Hash)
				ranges = append(ranges, query.And(query.Ge("id", n), query.Le("id", n)))
			}
		}
		for i, filter := range []query.Filter{
			query.In("name", names...), query.In("weight", weights...), query.In("hash", hashes...), query.Or(equal...), query.Or(ranges...),
		} {
			n, err := samples.Count(t.Context(), filter)
			require.NoError(t, err, i)
			assert.Equal(t, 2, n, i)
		}
	})
}

func TestUpsertReplacesARowWhoseUnmappedColumnIsRequired(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, ctx := sqltest.Open(t, url), t.Context()
		define(t, store, url, `CREATE TABLE account (id {text} PRIMARY KEY, balance bigint, version bigint, owner text NOT NULL);
			INSERT INTO account VALUES ('ann', 0, 4, 'kept')`)
		accounts, ann := sqltest.Accounts(t, store), &sqltest.Account{ID: "ann", Balance: 1}
		require.NoError(t, accounts.Upsert(ctx, ann))
		assert.EqualValues(t, 5, ann.Version)
		result, err := accounts.Batch().Upsert(&sqltest.Account{ID: "new"}, &sqltest.Account{ID: "ann", Balance: 2}).Save(ctx, contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{0}, sqltest.Failed(result))
		assert.Equal(t, "kept", sqltest.Scalar[string](t, store, "SELECT owner FROM account WHERE balance = 2 AND version = 6"))
	})
}

func TestALargeAtomicBatchNamesTheRowThatItMissed(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, keys := sqltest.Open(t, url), make([]string, 300)
		for i := range keys {
			keys[i] = strconv.Itoa(i)
		}
		accounts := sqltest.Accounts(t, store, keys...)
		all, err := accounts.GetMany(t.Context(), keys...)
		require.NoError(t, err)
		// The stored token of this one is now the token that the batch would write.
		_, err = accounts.Mutate(t.Context(), keys[200], sqltest.Deposit)
		require.NoError(t, err)

		refused := func(ctx context.Context) error {
			for _, batch := range []contracts.IBatchSet[sqltest.Account, string]{accounts.Batch().Update(all...), accounts.Batch().Delete(all...)} {
				result, err := batch.Save(ctx, sqltest.Atomic)
				require.ErrorIs(t, err, contracts.ErrConflict)
				assert.Equal(t, []int{200}, sqltest.Failed(result))
				assert.Equal(t, 1, result.Attempts)
			}
			return accounts.Update(ctx, all[0])
		}
		require.NoError(t, refused(t.Context()))
		require.NoError(t, store.Transact(t.Context(), refused), "a stale token leaves the transaction usable")
		assert.Equal(t, len(keys)+3, sqltest.Scalar[int](t, store, "SELECT SUM(version) FROM account"))
	})
}
