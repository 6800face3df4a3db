//go:build linux

package users_test

import (
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// published returns a store with one entity that all may read, and its owner, who has stopped.
func published(t *testing.T, open func(string) string, mode fs.FileMode) (folder string, writer user) {
	t.Helper()
	folder, writer = newFolder(t, owner, mode), start(t, owner)
	writer.do(open(folder), "add", "close")
	eachFile(t, folder, func(path string, info fs.FileInfo) {
		if info.IsDir() {
			require.NoError(t, os.Chmod(path, mode))
		} else if filepath.Base(path)[0] != '.' {
			require.NoError(t, os.Chmod(path, 0o644))
		}
	})
	return folder, writer
}

func eachFolder(t *testing.T, test func(t *testing.T, open func(string) string, mode fs.FileMode)) {
	for name, mode := range map[string]fs.FileMode{"closed folder": 0o755, "open folder": 0o777} {
		t.Run(name, func(t *testing.T) {
			eachStore(t, func(t *testing.T, open func(string) string) { test(t, open, mode) })
		})
	}
}

func TestAReaderSeesEachWriteOfAnOwnerWhoStopsAndStarts(t *testing.T) {
	eachFolder(t, func(t *testing.T, open func(string) string, mode fs.FileMode) {
		folder, writer := published(t, open, mode)
		reader := start(t, stranger)
		reader.do(open(folder))
		assert.Equal(t, "1", reader.ask("count"))
		assert.Contains(t, reader.ask("add"), "unavailable")
		writer.do(open(folder), "add", "close")
		assert.Equal(t, "2", reader.ask("count"))
		writer.do(open(folder), "add")
		assert.Equal(t, "3", reader.ask("count"))
		writer.do("add", "close")
		assert.Equal(t, "4", reader.ask("count"))
		reader.do("close")

		writer.do(open(folder), "add", "close")
		reader.do(open(folder))
		writer.do(open(folder), "add")
		assert.Equal(t, "6", reader.ask("count"))
	})
}

func TestAReaderAndItsOwnerMayStopAndStartAtAnyMoment(t *testing.T) {
	const rounds = 30
	eachFolder(t, func(t *testing.T, open func(string) string, mode fs.FileMode) {
		folder, writer := published(t, open, mode)
		var both errgroup.Group
		var stored atomic.Int64
		both.Go(func() error {
			for range rounds {
				if said := writer.ask(open(folder)) + writer.ask("add") + writer.ask("close"); said != "okokok" {
					return fmt.Errorf("the owner: %s", said)
				}
				stored.Add(1)
			}
			return nil
		})
		reader := start(t, stranger)
		for range rounds {
			assert.Equal(t, "ok", reader.ask(open(folder)))
			least := stored.Load() + 1
			n, err := strconv.ParseInt(reader.ask("count"), 10, 64)
			assert.NoError(t, err)
			assert.GreaterOrEqual(t, n, least)
			assert.Equal(t, "ok", reader.ask("close"))
		}
		require.NoError(t, both.Wait())
	})
}

func TestAReaderFollowsASQLiteFileIntoLoggingMode(t *testing.T) {
	for _, mode := range []fs.FileMode{0o755, 0o777} {
		open := func(folder string) string { return "open sqlite://" + folder + "/store.db" }
		folder, writer := published(t, open, mode)
		db, err := sql.Open("sqlite3", folder+"/store.db?_journal_mode=DELETE")
		require.NoError(t, err)
		require.NoError(t, errors.Join(db.PingContext(t.Context()), db.Close()))

		reader := start(t, stranger)
		reader.do(open(folder))
		require.Equal(t, "delete", reader.ask("sql PRAGMA journal_mode"))
		for _, want := range []string{"2", "3"} {
			writer.do(open(folder), "add", "close")
			assert.Equal(t, want, reader.ask("count"))
		}
	}
}
