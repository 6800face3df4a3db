//go:build unix

package faults

import (
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/contracts"
)

// below returns the permissions of everything below a folder, by relative path.
func below(t *testing.T, root string) map[string]fs.FileMode {
	t.Helper()
	modes := map[string]fs.FileMode{}
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			modes[strings.TrimPrefix(path, root+"/")] = info.Mode().Perm()
		}
		return err
	}))
	return modes
}

func TestNewFilesArePrivateToTheirOwner(t *testing.T) {
	if !inOwnProcess(t, nil) {
		return
	}
	syscall.Umask(0)
	for _, url := range []string{"json://new/store", "sqlite://store.db", "sqlite://:memory:"} {
		t.Run(url, func(t *testing.T) {
			dir := t.TempDir()
			t.Chdir(dir)
			t.Setenv("TMPDIR", dir)
			store := open(t, url)
			require.NoError(t, repository[Page](t, store).Add(t.Context(), &Page{}))
			whileOpen := below(t, dir)
			require.NotEmpty(t, whileOpen)
			require.NoError(t, store.Close())

			for _, modes := range []map[string]fs.FileMode{whileOpen, below(t, dir)} {
				for path, mode := range modes {
					assert.Zero(t, mode&0o077, "%s has mode %v", path, mode)
				}
			}
		})
	}
}

func TestNoCollectionNameReachesOutsideTheStore(t *testing.T) {
	t.Parallel()
	// The store lies deeper than any name climbs, so that a failure stays in this folder.
	root, inside := t.TempDir(), "a/b/store"
	store := open(t, "json://"+filepath.Join(root, inside))
	for _, name := range []string{"..", ".", "../out", "x/../../out", "./../out", `..\out`, "..%2Fout", "../out\x00", "../store2/out"} {
		pages, err := repokit.For[Page, string](t.Context(), store, repokit.WithCollection(name))
		if err != nil {
			assert.ErrorIs(t, err, contracts.ErrInvalid, "%q", name)
		} else {
			assert.NoError(t, pages.Add(t.Context(), &Page{ID: "one"}), "%q", name)
		}
	}
	require.NoError(t, store.Close())
	for path := range below(t, root) {
		assert.True(t, strings.HasPrefix(inside+"/", path+"/") || strings.HasPrefix(path, inside+"/"), "%s is outside the store", path)
	}
}
