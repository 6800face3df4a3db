package main

import (
	"context"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/internal/storetest"
)

// The program starts copies of itself, which under test are copies of the test binary.
func TestMain(m *testing.M) {
	if os.Getenv(keyVariable) != "" {
		main()
		return
	}
	m.Run()
}

func TestEveryCallThatReturnedNilIsInTheHistoryOnce(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		require.NoError(t, withDocuments(t.Context(), url, func(ctx context.Context, docs documents) error {
			doc, reported, err := race(ctx, url, docs)
			require.NoError(t, err)
			assert.ElementsMatch(t, reported, doc.History)
			assert.EqualValues(t, 1+len(reported), doc.Version)
			// A call loses only to one that was stored.
			assert.GreaterOrEqual(t, len(reported), appends)
			return nil
		}))
	})
}

func TestDefaultStoreLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	require.NoError(t, run(t.Context(), ""))
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}
