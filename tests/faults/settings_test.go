//go:build unix && soak

package faults

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
	"github.com/repokit/repokit/tests/internal/cluster"
)

func TestNoServerSettingChangesAValueBehindPgBouncer(t *testing.T) {
	t.Parallel()
	type reading struct {
		ID    int
		Note  *string
		Share float64
	}
	server := cluster.Start(t, "fsync=off", "array_nulls=off", "extra_float_digits=-3")
	readings, err := repokit.For[reading, int](t.Context(), open(t, server.PgBouncer("transaction", 2).URL()))
	require.NoError(t, err)
	written := []*reading{{1, nil, 1.0 / 3}, {2, new("NULL"), 0}, {3, nil, 0}}
	_, err = readings.Batch().Add(written...).Save(t.Context(), contracts.BatchOptions{})
	require.NoError(t, err)
	found, err := readings.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	require.Equal(t, written, found)
}
