package sqlstore_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/strategy"
)

// node leaves its reference unmapped.
type node struct{ ID int64 }

// nodes makes n rows, each with the parent that an expression of id gives.
func nodes(t *testing.T, store *repokit.Store, url, onDelete string, n int, parent string) *repokit.Repository[node, int64] {
	t.Helper()
	script := fmt.Sprintf(`DROP TABLE IF EXISTS node;
		CREATE TABLE node (id bigint PRIMARY KEY, parent bigint, FOREIGN KEY (parent) REFERENCES node (id) ON DELETE %s);
		CREATE INDEX children ON node (parent);
		INSERT INTO node WITH RECURSIVE numbers(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM numbers WHERE id < %d) SELECT id, %s FROM numbers`,
		onDelete, n, parent)
	if isMySQL(url) {
		script = "SET foreign_key_checks = 0; " + script // it would check each row before the next is there
	}
	define(t, store, url, script)
	return sqltest.For[node, int64](t, store)
}

func TestDeleteWhereRemovesRowsThatReferToEachOther(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		for shape, parent := range map[string]string{
			"chain":      "nullif(id - 1, 0)",
			"backwards":  "nullif(id + 1, 7)",
			"zigzag":     "CASE WHEN id > 3 THEN 7 - id WHEN id > 1 THEN 8 - id END",
			"two cycles": "CASE id WHEN 1 THEN 2 WHEN 2 THEN 1 WHEN 3 THEN 3 ELSE 4 + id % 3 END",
		} {
			for _, onDelete := range []string{"CASCADE", "NO ACTION", "RESTRICT", "SET NULL"} {
				if shape == "two cycles" && onDelete == "RESTRICT" && !isPostgres(url) && !isMySQL(url) {
					continue // SQLite lets no statement delete those
				}
				for _, opts := range []contracts.BatchOptions{sqltest.Atomic, {}, {Strategy: strategy.Optimistic}} {
					result, err := nodes(t, store, url, onDelete, 6, parent).DeleteWhere(t.Context(), query.All(), opts)
					require.NoError(t, err, "%s, %s", shape, onDelete)
					assert.Equal(t, 6, result.Deleted, "%s, %s", shape, onDelete)
					assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM node"))
				}
			}
		}
	})
}

func TestDeleteWhereRemovesAChainThatIsTooLongForOneStatement(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, n := sqltest.Open(t, url), 33000
		if isMySQL(url) {
			n = 600 // its statements hold fewer rows
		}
		for _, onDelete := range []string{"CASCADE", "NO ACTION"} {
			result, err := nodes(t, store, url, onDelete, n, "nullif(id - 1, 0)").DeleteWhere(t.Context(), query.All(), sqltest.Atomic)
			require.NoError(t, err)
			assert.Equal(t, n, result.Deleted)
			assert.Zero(t, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM node"))
		}
	})
}

func TestDeleteWhereKeepsOnlyWhatIsStillReferredTo(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		// 7 is not selected, and holds 3 and the cycle of 1 and 2 above it. 4, 5 and 6 are a chain of their own.
		tree := nodes(t, store, url, "NO ACTION", 7, "CASE id WHEN 1 THEN 2 WHEN 4 THEN NULL WHEN 7 THEN 3 ELSE id - 1 END")
		result, err := tree.DeleteWhere(t.Context(), query.Lt("id", 7), sqltest.Atomic)
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{1, 5}, []int{result.Failed, result.Skipped})
		assert.Equal(t, 7, sqltest.Scalar[int](t, store, "SELECT COUNT(*) FROM node"))

		result, err = tree.DeleteWhere(t.Context(), query.Lt("id", 7), contracts.BatchOptions{})
		require.ErrorIs(t, err, contracts.ErrConstraint)
		assert.Equal(t, []int{0, 1, 2}, sqltest.Failed(result))
		assert.Equal(t, 1+2+3+7, sqltest.Scalar[int](t, store, "SELECT SUM(id) FROM node"))
	})
}

func TestAStaleDeleteIsAConflictAlsoIfALaterOneCascadesToIt(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Accounts(t, store, "child", "parent")
		column := "parent text REFERENCES account"
		if isMySQL(url) {
			column = "parent {key}, ADD FOREIGN KEY (parent) REFERENCES account (id)"
		}
		define(t, store, url, `ALTER TABLE account ADD `+column+` ON DELETE CASCADE;
			UPDATE account SET parent = 'parent', version = 2 WHERE id = 'child'`)
		_, err := sqltest.Accounts(t, store).Batch().
			Delete(&sqltest.Account{ID: "child", Version: 1}, &sqltest.Account{ID: "parent", Version: 1}).Save(t.Context(), sqltest.Atomic)
		require.ErrorIs(t, err, contracts.ErrConflict)
	})
}

func TestDeleteWhereCountsTheRowsThatItsOwnDeletesTakeAlong(t *testing.T) {
	exceptMySQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		sqltest.Accounts(t, store, "a", "b", "c", "d")
		trigger(t, store, url, "along", "BEFORE DELETE ON account", "OLD.id = 'a'", "DELETE FROM account WHERE id = 'b';")
		accounts := sqltest.Accounts(t, store)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			result, err := accounts.DeleteWhere(ctx, query.Lt("id", "d"), sqltest.Atomic)
			assert.Equal(t, 3, result.Deleted)
			return err
		}))
		assert.Equal(t, "d", sqltest.Scalar[string](t, store, "SELECT MIN(id) FROM account"))
	})
}
