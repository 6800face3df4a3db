package postgres

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
)

func TestQueriesSeekInIndexes(t *testing.T) {
	servers, err := newCluster(storetest.Postgres(t))
	require.NoError(t, err)
	db := servers.database()
	sqltest.Plans(t, db, "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF)", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "Index Cond")
		assert.NotRegexp(t, `Seq Scan|(rows=|Filter: )\d{4}`, plan, "no step may go through a thousand rows")
	})
}

func TestNativePagesUseOrdinaryIndexes(t *testing.T) {
	servers, err := newCluster(storetest.Postgres(t))
	require.NoError(t, err)
	const dueOf = "timestamp 'epoch' + i * interval '1 hour'"
	sqltest.NativePlans(t, servers.database(), `"en-x-icu"`, dueOf, "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF)", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "Index Scan")
		assert.NotRegexp(t, `Seq Scan|(rows=|Filter: )\d{3}`, plan, "no step may go through a hundred rows")
	})
}
