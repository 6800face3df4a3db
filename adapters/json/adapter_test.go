package json

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/query"
)

func TestTheReportFollowsTheURLAndProbeWritesNothing(t *testing.T) {
	for options, durable := range map[string]bool{"": true, "?sync=full": true, "?sync=off": false} {
		f := newFolder(t)
		store, err := repokit.Open(t.Context(), "json://"+string(f)+options)
		require.NoError(t, err)
		report, err := store.Probe(t.Context())
		require.NoError(t, err)
		require.Equal(t, capabilities.Report{Adapter: "json", Version: "1", Concurrency: true, Durable: durable}, report)
		require.NoError(t, store.Close())
		require.Empty(t, f.files(t))
	}
}

func TestABadURLIsInvalid(t *testing.T) {
	f := seeded(t)
	for _, rest := range []string{"", "?sync=off", string(f) + "?sync=normal", string(f) + "?cache=1", f.path("account.json")} {
		_, err := repokit.Open(t.Context(), "json://"+rest)
		require.ErrorIs(t, err, contracts.ErrInvalid, rest)
	}
}

func TestARelativePathStaysWhereItWasOpened(t *testing.T) {
	f := newFolder(t)
	t.Chdir(string(f))
	store := folder("data").open(t)
	t.Chdir(t.TempDir())
	setBalance(t, store, "ann", 1)
	require.FileExists(t, f.path("data/account.journal"))
}

// The files in testdata were written by format version 1, and must stay readable.
func TestAStoreWithAPendingJournalOfVersionOneOpens(t *testing.T) {
	f := newFolder(t)
	require.NoError(t, os.CopyFS(string(f), os.DirFS("testdata/v1")))
	tickets, added := repo[ticket, int64](t, f.open(t)), &ticket{Title: "new"}
	require.NoError(t, tickets.Add(t.Context(), added))
	require.ErrorIs(t, tickets.Add(t.Context(), &ticket{Title: "added"}), contracts.ErrDuplicate)
	got, err := tickets.Find(t.Context(), query.Query{})
	require.NoError(t, err)
	require.Equal(t, []*ticket{{1, "folded"}, {2, "updated"}, {4, "added"}, {6, "new"}}, got)
}

func FuzzURL(f *testing.F) {
	for _, rest := range []string{"data", "/a b/é?sync=off", `C:\data`, "?", "a?sync=off&sync=full", "a?x", "a\x00"} {
		f.Add(rest)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		s, err := parseURL("json://" + rest)
		if err != nil {
			require.ErrorIs(t, err, contracts.ErrInvalid)
			return
		}
		path, options, _ := strings.Cut(rest, "?")
		want, err := filepath.Abs(path)
		require.NoError(t, err)
		require.Equal(t, want, s.dir)
		if !strings.Contains(options, "%") {
			require.Equal(t, !strings.Contains(strings.ToLower(options), "sync=off"), s.durable)
		}
	})
}
