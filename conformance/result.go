package conformance

import (
	"maps"
	"slices"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/contracts"
)

// outcome is what a batch should report.
type outcome struct {
	added, updated, upserted, deleted, skipped int
	failed                                     failures
}

// failures maps the index of each failed item to its error.
type failures map[int]error

// check compares what Save returned with the outcome. It fits around the call.
func (want outcome) check(t *trial) func(contracts.BatchResult, error) contracts.BatchResult {
	return func(result contracts.BatchResult, err error) contracts.BatchResult {
		t.Helper()
		if len(want.failed) == 0 {
			require.NoError(t, err)
		} else {
			var batchErr *contracts.BatchError
			require.ErrorAs(t, err, &batchErr, "an item must fail")
		}
		var indexes []int
		for _, failure := range result.Failures {
			indexes = append(indexes, failure.Index)
		}
		require.Equal(t, slices.Sorted(maps.Keys(want.failed)), indexes, "the failed items of: %v", err)
		for _, failure := range result.Failures {
			require.ErrorIs(t, failure.Err, want.failed[failure.Index], "item %d", failure.Index)
			require.ErrorIs(t, err, want.failed[failure.Index])
		}
		require.Equal(t,
			[]int{want.added, want.updated, want.upserted, want.deleted, len(want.failed), want.skipped},
			[]int{result.Added, result.Updated, result.Upserted, result.Deleted, result.Failed, result.Skipped},
			"the counts: added, updated, upserted, deleted, failed, skipped")
		return result
	}
}

// oneWinner checks that exactly one call succeeded and that the others lost in
// the given way, and returns the winner's index.
func oneWinner(t *trial, errs []error, loss error) int {
	t.Helper()
	var winners []int
	for i, err := range errs {
		if err == nil {
			winners = append(winners, i)
		} else {
			require.ErrorIs(t, err, loss)
		}
	}
	require.Len(t, winners, 1, "the calls that succeeded")
	return winners[0]
}

// conflictIn returns the details of an error that must be a stale token.
func conflictIn(t *trial, err error) contracts.ConflictError {
	t.Helper()
	var conflict *contracts.ConflictError
	require.ErrorAs(t, err, &conflict)
	require.ErrorIs(t, err, contracts.ErrConflict)
	return *conflict
}
