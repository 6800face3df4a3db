package mysql_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/internal/storetest"
)

func TestTheSessionTakesNoPrivilege(t *testing.T) {
	t.Parallel()
	adapter, err := adapters.Open(t.Context(), narrowUser(t, storetest.MySQL(t), "SELECT"))
	require.NoError(t, err)
	defer func() { assert.NoError(t, adapter.Close()) }()
	report, err := adapter.Probe(t.Context())
	require.NoError(t, err)
	assert.Equal(t, "mysql", report.Adapter)
	assert.Regexp(t, `^(MySQL|MariaDB) \d+\.\d+\.\d+$`, report.Version)
	assert.Equal(t, capabilities.RowLocking, report.Locking)
	assert.False(t, report.ReadOnly)
}
