package json

import (
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

var stems = map[string]string{
	"account": "account", "Track": "Track", "app.order lines": "app.order lines", "café": "café", "注文": "注文",
	"account.journal": "account.journal", "account.json": "account.json", "console": "console",
	"a/./up": "a%2F.%2Fup", "/etc/x": "%2Fetc%2Fx", `\up`: "%5Cup", " x": "%20x",
	"c:x": "c%3Ax", "a*?<>|\"\n": "a%2A%3F%3C%3E%7C%22%0A", "c%3Ax": "c%253Ax", "accoun~1": "accoun%7E1",
	"NUL": "%4EUL", "com1 .x": "%63om1 .x", "cafe\u0301": "cafe%CC%81",
}

func TestAnyNameHasFilesOfItsOwnInTheFolder(t *testing.T) {
	parent := newFolder(t)
	f := folder(parent.path("store"))
	store := f.open(t, onDisk(unsynced{}))
	for name := range stems {
		require.NoError(t, repo[ticket, int64](t, store, repokit.WithCollection(name)).Add(t.Context(), &ticket{Title: name}))
	}
	require.NoError(t, store.Close())
	store = f.open(t)
	for name, stem := range stems {
		require.FileExists(t, f.path(stem+".json"))
		got, err := load[ticket, int64](t.Context(), store, repokit.WithCollection(name))
		require.NoError(t, err)
		require.Equal(t, []*ticket{{ID: 1, Title: name}}, got)
	}
	require.Len(t, f.files(t), 4*len(stems))
	beside, err := filepath.Glob(parent.path("*"))
	require.NoError(t, err)
	require.Equal(t, []string{string(f)}, beside)
}

func TestNamesThatDifferOnlyInCaseNeverShareAFile(t *testing.T) {
	f := seeded(t)
	_, err := repokit.For[account, string](t.Context(), f.open(t), repokit.WithCollection("Account"))
	require.ErrorIs(t, err, contracts.ErrSchema)
	require.ErrorContains(t, err, f.path("account.json"))
	require.Len(t, f.files(t), 1)
}

func TestAFileNamedAsTheTypeIsNotPassedOver(t *testing.T) {
	f := newFolder(t)
	store := f.open(t)
	repo[ticket, int64](t, store, repokit.WithCollection("BankItem"))
	_, err := repokit.For[ticket, int64](t.Context(), store, repokit.WithCollection("bank_item"))
	require.ErrorIs(t, err, contracts.ErrSchema)
	require.ErrorContains(t, err, f.path("BankItem.json"))
}

func FuzzCollectionName(f *testing.F) {
	for name := range stems {
		f.Add(name)
	}
	for _, name := range []string{"..", "../up", `..\up`, ".account.lock", "\xff"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		stem := escapeName(name)
		back, err := url.PathUnescape(stem)
		require.NoError(t, err)
		require.Equal(t, name, back, "no two names share a stem")
		require.False(t, strings.ContainsAny(stem, "/\\:*?\"<>|\x00") || strings.HasPrefix(stem, "."))
		require.NotRegexp(t, devicePattern, stem+fileSuffix)
	})
}
