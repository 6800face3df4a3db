//go:build linux

package users_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// eachStore runs a test for each adapter, with a store right in a folder and with one in new folders below it.
func eachStore(t *testing.T, test func(t *testing.T, open func(folder string) string)) {
	for name, url := range map[string][2]string{
		"json": {"json://", ""}, "json below": {"json://", "/a/b"},
		"sqlite": {"sqlite://", "/store.db"}, "sqlite below": {"sqlite://", "/a/b/store.db"},
	} {
		t.Run(name, func(t *testing.T) {
			test(t, func(folder string) string { return "open " + url[0] + folder + url[1] })
		})
	}
}

// eachFile visits all that is below a folder.
func eachFile(t *testing.T, folder string, visit func(path string, info fs.FileInfo)) {
	t.Helper()
	require.NoError(t, filepath.Walk(folder, func(path string, info fs.FileInfo, err error) error {
		if err == nil && path != folder {
			visit(path, info)
		}
		return err
	}))
}

func TestWhoeverWritesFirstAFoldersOwnerCanWrite(t *testing.T) {
	for name, c := range map[string]struct {
		first  uint32
		folder int
		mode   fs.FileMode
		widest fs.FileMode
	}{
		"root":                      {root, owner, 0o755, 0o700},
		"root in the team's folder": {root, root, 0o775, 0o770},
		"a member of the group":     {member, owner, 0o775, 0o770},
	} {
		t.Run(name, func(t *testing.T) {
			eachStore(t, func(t *testing.T, open func(string) string) {
				folder := newFolder(t, c.folder, c.mode)
				first, second := start(t, c.first), start(t, owner)
				first.do(open(folder), "add")
				second.do(open(folder), "add")
				eachFile(t, folder, func(path string, info fs.FileInfo) { assert.Zero(t, info.Mode().Perm()&^c.widest, path) })
				first.do("add", "close")
				second.do("add", "close")
				first.do(open(folder), "add")
				second.do(open(folder), "add")
				assert.Equal(t, "6", first.ask("count"))
			})
		})
	}
}

func TestNewFilesArePrivateInOnesOwnFolderAndInAPublicOne(t *testing.T) {
	for _, c := range []struct {
		writer uint32
		folder int
		mode   fs.FileMode
	}{{member, member, 0o777}, {member, owner, 0o777 | fs.ModeSticky}, {stranger, owner, 0o777}} {
		eachStore(t, func(t *testing.T, open func(string) string) {
			folder := newFolder(t, c.folder, c.mode)
			start(t, c.writer).do(open(folder), "add")
			eachFile(t, folder, func(path string, info fs.FileInfo) { assert.Zero(t, info.Mode().Perm()&0o077, path) })
		})
	}
}

func TestLocksAndLogsAreOpenToThoseWhoShareTheData(t *testing.T) {
	for _, first := range []uint32{root, member} {
		eachStore(t, func(t *testing.T, open func(string) string) {
			folder, second := newFolder(t, owner, 0o700), start(t, owner)
			second.do(open(folder), "add", "close")
			require.NoError(t, os.Chmod(folder, 0o770))
			// Only the data is left, as after a checkout.
			eachFile(t, folder, func(path string, info fs.FileInfo) {
				if kind := filepath.Ext(path); !info.IsDir() && kind != ".json" && kind != ".db" {
					require.NoError(t, os.Remove(path))
					return
				}
				require.NoError(t, os.Chown(path, owner, team))
				require.NoError(t, os.Chmod(path, info.Mode()|info.Mode().Perm()>>3))
			})
			other := start(t, first)
			other.do(open(folder), "add")
			second.do(open(folder), "add")
			other.do("add", "close")
			second.do("add")
			assert.Equal(t, "5", second.ask("count"))
		})
	}
}
