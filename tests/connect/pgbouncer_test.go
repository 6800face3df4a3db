//go:build unix && soak

package connect

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/storetest"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestBehindPgBouncerASchemaIsTheRolesOrIsRefused(t *testing.T) {
	server := cluster.Start(t, "fsync=off")
	storetest.Exec(t, server.URL(), "CREATE SCHEMA shop")
	url := server.PgBouncer("transaction", 2).URL()
	for _, options := range []string{"", "&pgbouncer=true&tcp_user_timeout=1000"} {
		assert.Equal(t, "public", ask(t, url+options+"&schema=public", "SELECT current_schema()"))
		_, err := repokit.Open(t.Context(), url+options+"&schema=shop")
		require.ErrorIs(t, err, contracts.ErrInvalid)
		assert.ErrorContains(t, err, "the option schema")
	}
	storetest.Exec(t, server.URL(), "ALTER ROLE postgres SET search_path = shop")
	assert.Equal(t, "shop", ask(t, server.PgBouncer("transaction", 2).URL()+"&schema=shop", "SELECT current_schema()"))
}
