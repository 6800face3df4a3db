//go:build unix

package json

import (
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

func modeOf(t *testing.T, path string) fs.FileMode {
	t.Helper()
	info, err := os.Stat(path)
	require.NoError(t, err)
	return info.Mode().Perm()
}

func TestNewFilesArePrivate(t *testing.T) {
	f := folder(newFolder(t).path("a/b"))
	setBalance(t, f.open(t), "ann", 1)
	require.EqualValues(t, 0o700, modeOf(t, string(f)))
	require.EqualValues(t, 0o700, modeOf(t, f.path("..")))
	require.Len(t, f.files(t), 4)
	for name := range f.files(t) {
		require.EqualValues(t, 0o600, modeOf(t, f.path(name)), name)
	}
}

func TestSavingKeepsTheModeAndTheLink(t *testing.T) {
	for _, mode := range []fs.FileMode{0o600, 0o640, 0o666} {
		target, f := seeded(t), newFolder(t)
		require.NoError(t, os.Chmod(target.path("account.json"), mode))
		require.NoError(t, os.Symlink(target.path("account.json"), f.path("account.json")))
		store := f.open(t)
		setBalance(t, store, "cy", 3)
		require.NoError(t, store.Close())

		_, err := os.Readlink(f.path("account.json"))
		require.NoError(t, err)
		require.Equal(t, mode, modeOf(t, target.path("account.json")))
		require.Contains(t, target.read(t, "account.json"), "cy")
		require.Len(t, target.files(t), 1)
	}
}

func TestALinkThatLeadsNowhereIsNotReplaced(t *testing.T) {
	f := newFolder(t)
	require.NoError(t, os.Symlink(f.path("unmounted/account.json"), f.path("account.json")))
	_, err := repokit.For[account, string](t.Context(), f.open(t))
	require.ErrorIs(t, err, contracts.ErrUnavailable)
}

func TestAPipeInPlaceOfTheFileIsRefusedWithoutBlocking(t *testing.T) {
	f := newFolder(t)
	require.NoError(t, unix.Mkfifo(f.path("account.json"), 0o600))
	_, err := repokit.For[account, string](t.Context(), f.open(t))
	require.ErrorContains(t, err, "not a regular file")
}

func TestWhatIsReadOnlyIsReadAndRefusesWrites(t *testing.T) {
	for _, name := range []string{"account.json", "."} {
		writer := seeded(t)
		setBalance(t, writer.open(t), "ann", 10)
		for balance, f := range map[int64]folder{1: seeded(t), 10: writer.crashed(t)} {
			require.NoError(t, os.Chmod(f.path(name), 0o500))
			t.Cleanup(func() { require.NoError(t, os.Chmod(f.path(name), 0o700)) })
			before := f.files(t)
			store := f.open(t)
			require.True(t, store.Capabilities().ReadOnly)
			require.Equal(t, balance, balances(t, store)["ann"])
			err := accountsOf(t, store).DeleteByKey(t.Context(), "ann")
			require.ErrorIs(t, err, contracts.ErrUnavailable)
			require.ErrorContains(t, err, "read-only")
			require.NoError(t, store.Close())
			require.Equal(t, before, f.files(t))
		}
	}
}

func TestAFileMayBecomeReadOnlyAndWritableWhileOpen(t *testing.T) {
	f := seeded(t)
	store := f.open(t)
	setBalance(t, store, "ann", 10)
	require.NoError(t, os.Chmod(f.path("account.json"), 0o400))
	require.ErrorIs(t, accountsOf(t, store).DeleteByKey(t.Context(), "ann"), contracts.ErrUnavailable)
	require.NoError(t, os.Chmod(f.path("account.json"), 0o600))
	require.NoError(t, accountsOf(t, store).DeleteByKey(t.Context(), "ann"))
}

func TestAFileOverOneGiBIsRefusedUnread(t *testing.T) {
	f := seeded(t)
	require.NoError(t, os.Truncate(f.path("account.json"), 1<<30+1)) // sparse
	_, err := repokit.For[account, string](t.Context(), f.open(t))
	require.ErrorIs(t, err, contracts.ErrInvalid)
	require.ErrorContains(t, err, "1 GiB")
}
