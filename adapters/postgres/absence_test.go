package postgres_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestAKeyThatWasWrittenUnderOneSearchPathCanBeFoundAbsentUnderAnother(t *testing.T) {
	store, north := sqltest.Open(t, storetest.Postgres(t)), sqltest.Open(t, storetest.Postgres(t))
	accounts, northern := sqltest.Accounts(t, store), sqltest.Accounts(t, north)
	err := store.TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
		require.NoError(t, accounts.Add(ctx, &sqltest.Account{ID: "ann"}))
		require.NoError(t, sqltest.Try(ctx, store, "SET LOCAL search_path TO "+sqltest.Scalar[string](t, north, "SELECT quote_ident(current_schema())")))
		_, err := accounts.Get(ctx, "ann")
		require.ErrorIs(t, err, contracts.ErrNotFound)
		require.NoError(t, northern.Add(t.Context(), &sqltest.Account{ID: "ann", Balance: 5}))
		return accounts.Upsert(ctx, &sqltest.Account{ID: "ann"})
	})
	assert.ErrorIs(t, err, contracts.ErrConflict)
}
