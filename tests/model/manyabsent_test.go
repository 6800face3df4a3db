package model

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

func TestAnUpsertNeverOverwritesAKeyThatWasMissedAmongThousands(t *testing.T) {
	eachServer(t, missThousands)
}

func missThousands(t *testing.T, url string) {
	accounts := newSubject[account, int](t, url)
	keys := make([]int, 10_000)
	for i := range keys {
		keys[i] = i + 1
	}
	for _, key := range []int{keys[0], keys[len(keys)-1]} {
		accounts.reset(t)
		err := accounts.store.TransactWith(t.Context(), contracts.TxOptions{Attempts: 1}, func(ctx context.Context) error {
			require.ErrorIs(t, errorOf(accounts.GetMany(ctx, keys...)), contracts.ErrNotFound)
			require.NoError(t, accounts.Add(t.Context(), &account{ID: key, Balance: 7}))
			return accounts.Upsert(ctx, &account{ID: key})
		})
		require.ErrorIs(t, err, contracts.ErrConflict)
		require.Equal(t, 7, accounts.all(t)[0].Balance)
	}
}
