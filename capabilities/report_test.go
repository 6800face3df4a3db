package capabilities_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

var report = capabilities.Report{Adapter: "demo", Version: "1", AtomicBatch: true, Locking: capabilities.DatabaseLocking}

func TestRequireNamesEachMissingFeature(t *testing.T) {
	require.NoError(t, report.Require(capabilities.AtomicBatch, capabilities.Locks))

	err := report.Require(capabilities.Locks, capabilities.RowLocks, capabilities.RawSQL, capabilities.RawSQL, "Teleport")
	require.ErrorIs(t, err, contracts.ErrNotSupported)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	assert.EqualError(t, err, "not supported: the demo adapter lacks RowLocks, RawSQL, Teleport")
}

func TestAReportSurvivesJSON(t *testing.T) {
	text, err := json.Marshal(report)
	require.NoError(t, err)
	assert.JSONEq(t, `{"adapter":"demo","version":"1","atomic_batch":true,"concurrency":false,"locking":"database",
		"skip_locked":false,"question_locks":false,"raw_sql":false,"durable":false,"read_only":false}`, string(text))

	var back capabilities.Report
	require.NoError(t, json.Unmarshal(text, &back))
	assert.Equal(t, report, back)
	assert.ErrorIs(t, json.Unmarshal([]byte(`{"locking":"page"}`), &back), contracts.ErrInvalid)
}

func TestAReportNamesALimitOnlyWhereItHolds(t *testing.T) {
	assert.NotContains(t, report.String(), "KeepsRowLocks")

	keeping := report
	keeping.KeepsRowLocks, keeping.NodeLocks = true, true
	assert.Equal(t, report.String()+"\nKeepsRowLocks yes\nNodeLocks     yes", keeping.String())
	text, err := json.Marshal(keeping)
	require.NoError(t, err)
	assert.Contains(t, string(text), `"keeps_row_locks":true,"node_locks":true`)
}
