package main

import (
	"log"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/internal/storetest"
)

func tour(t *testing.T, url string) string {
	t.Helper()
	var out strings.Builder
	require.NoError(t, run(t.Context(), url, log.New(&out, "", 0)), out.String())
	return out.String()
}

func TestTourRunsTwiceOnOneSQLStore(t *testing.T) {
	storetest.EachSQL(t, func(t *testing.T, url string) {
		for range 2 {
			out := tour(t, url)
			for _, want := range []string{
				"conflict: token is",
				"RequireAtomic true: 0 updated, 1 failed, 2 skipped",
				"RequireAtomic false: 2 updated, 1 failed, 0 skipped",
				"no lock (read-only)", "optimistic (single entity)", "pessimistic (multi-entity)",
				"pessimistic (high row impact)", "pessimistic (no token)", "pessimistic (payment)",
				"pessimistic (transition)", "optimistic (override)",
				"first call:  ann paid bob 50", "second call: repokit: ", "ann had 1000, and has 950",
				"the stored total is still 10000",
			} {
				assert.Contains(t, out, want)
			}
			assert.NotContains(t, out, "refused:")
			assert.NotContains(t, out, "\n0 stored")
			assert.NotContains(t, out, url, "a URL may hold a password")
		}
	})
}

func TestTourShowsWhatJSONRefuses(t *testing.T) {
	url := storetest.JSON(t)
	for range 2 {
		out := tour(t, url)
		for _, want := range []string{
			"RequireAtomic true: refused:",
			"RequireAtomic false: 2 updated, 1 failed, 0 skipped",
			"optimistic (multi-entity, fallback)",
			"ann had 1000, and has 1000",
			"1000 refused:",
			"the stored total is still 10000",
		} {
			assert.Contains(t, out, want)
		}
	}
}

func TestDefaultStoreIsSQLiteAndLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TMPDIR", dir)
	assert.Regexp(t, `Adapter +sqlite`, tour(t, ""))
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestAuditFindsMoneyThatIsNotInTheLedger(t *testing.T) {
	store, err := repokit.Open(t.Context(), storetest.SQLite(t))
	require.NoError(t, err)
	defer func() { require.NoError(t, store.Close()) }()
	b, err := openBank(t.Context(), store)
	require.NoError(t, err)
	_, err = b.accounts.Mutate(t.Context(), "bob", credit(1))
	require.NoError(t, err)

	_, _, err = b.audit(t.Context())
	require.EqualError(t, err, "bob has 1001, but the ledger says 1000")
}
