package adapters_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/repokit/repokit/adapters"
)

func TestColumnSetsWithTheSameColumnsAreEqual(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		columns := rapid.SliceOf(rapid.IntRange(0, 199)).Draw(t, "columns")
		var forward, backward adapters.ColumnSet
		for i, column := range columns {
			forward, backward = forward.With(column), backward.With(columns[len(columns)-1-i])
		}
		require.Equal(t, forward, backward)
		require.Equal(t, len(columns) == 0, forward.IsEmpty())
		for column := range 220 {
			require.Equal(t, slices.Contains(columns, column), forward.Has(column), column)
		}
	})
}
