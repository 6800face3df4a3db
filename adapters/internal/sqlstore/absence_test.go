package sqlstore_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/query"
)

func TestAStringKeyOnANumericColumnIsNotTakenForAbsentByItsTextOrder(t *testing.T) {
	type code struct{ ID, Name string }
	storetest.EachSQL(t, func(t *testing.T, url string) {
		store := sqltest.Open(t, url)
		define(t, store, url, "CREATE TABLE code (id bigint PRIMARY KEY, name text); INSERT INTO code VALUES (10, 'old')")
		codes := sqltest.For[code, string](t, store)
		require.NoError(t, store.Transact(t.Context(), func(ctx context.Context) error {
			found, err := codes.Find(ctx, query.Query{Where: query.Lt("id", "5")})
			require.NoError(t, err)
			require.Empty(t, found)
			return codes.Upsert(ctx, &code{"10", "new"})
		}))
	})
}
