package postgres

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqltest"
	"github.com/repokit/repokit/internal/storetest"
)

func TestQueriesSeekInIndexes(t *testing.T) {
	config, pool, err := parseURL(storetest.Postgres(t))
	require.NoError(t, err)
	db := pgsession.Database(pool, newCluster(config).connect)
	sqltest.Plans(t, db, "EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF)", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "Index Cond")
		assert.NotRegexp(t, `Seq Scan|(rows=|Filter: )\d{4}`, plan, "no step may go through a thousand rows")
	})
}
