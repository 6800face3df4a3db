package sqlite

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters/internal/fileurl"
	"github.com/repokit/repokit/adapters/internal/sqltest"
)

func TestQueriesSeekInIndexes(t *testing.T) {
	f, err := locate(fileurl.URL{Path: ":memory:"})
	require.NoError(t, err)
	sqltest.Plans(t, f.database(), "EXPLAIN QUERY PLAN", func(t *testing.T, plan string) {
		assert.Contains(t, plan, "SEARCH t USING")
		assert.NotRegexp(t, `SCAN t\b|B-TREE FOR ORDER BY`, plan)
	})
}
