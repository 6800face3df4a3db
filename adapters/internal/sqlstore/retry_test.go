package sqlstore_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestARetryStoresAnOrdersLinesBesideAForeignKeyAndATrigger(t *testing.T) {
	type (
		sale struct{ ID, Total int64 }
		item struct{ ID, SaleID, Stamp int64 }
	)
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store, key := sqltest.Open(t, url), "integer PRIMARY KEY"
		if isPostgres(url) {
			key = "serial PRIMARY KEY"
		} else if isMySQL(url) {
			key += " AUTO_INCREMENT"
		}
		define(t, store, url, `CREATE TABLE sale (id `+key+`, total bigint NOT NULL);
			CREATE TABLE item (id `+key+`, sale_id integer NOT NULL, stamp bigint NOT NULL, FOREIGN KEY (sale_id) REFERENCES sale (id))`)
		revise(t, store, url, "item", "stamp = NEW.sale_id")
		sales, items := sqltest.For[sale, int64](t, store), sqltest.For[item, int64](t, store)
		s, i, attempts := &sale{}, &item{}, 0
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			require.NoError(t, sales.Add(ctx, s))
			i.SaleID = s.ID
			if err := items.Add(ctx, i); err != nil {
				return err
			}
			if attempts++; attempts < 3 {
				return contracts.ErrConflict
			}
			return nil
		}))
		require.Equal(t, item{i.ID, s.ID, s.ID}, *i)
	})
}
