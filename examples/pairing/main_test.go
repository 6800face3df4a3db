package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	_ "github.com/repokit/repokit/adapters/json"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestOneCallerWinsAndNineAreToldAlreadyPaired(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		for range 2 {
			report, err := run(t.Context(), url)
			require.NoError(t, err)
			require.Equal(t, `as a batch:       1 won, 9 were told "already paired"
as a transaction: 1 won, 9 were told "already paired"
`, report)
		}
	})
}

func TestStoreWithoutLocksIsRefusedAtStartUp(t *testing.T) {
	_, err := run(t.Context(), storetest.JSON(t))
	require.ErrorIs(t, err, contracts.ErrNotSupported)
	require.ErrorContains(t, err, "Locks")
}
