//go:build libsqlite3

package sqlite_test

import (
	"testing"

	"github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
)

func TestTheSystemsLibraryWorksOrIsRefusedByItsVersion(t *testing.T) {
	store, err := repokit.Open(t.Context(), storetest.SQLite(t))
	if version, number, _ := sqlite3.Version(); number < 3_043_000 {
		require.ErrorIs(t, err, contracts.ErrNotSupported)
		require.ErrorContains(t, err, version+" is older than 3.43")
		return
	}
	require.NoError(t, err)
	sqltest.Accounts(t, store, "ann")
	require.NoError(t, store.Close())
}
