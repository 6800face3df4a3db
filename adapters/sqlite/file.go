package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/repokit/repokit/adapters/internal/fileurl"
	"github.com/repokit/repokit/adapters/internal/ownership"
	"github.com/repokit/repokit/contracts"
)

// The names of a database's log, and of the log's index, end in these.
const logSuffix, indexSuffix = "-wal", "-shm"

// file is a database on disk.
type file struct {
	path, sync string
	// temporary is the directory that stands in for :memory:, which would give
	// each connection a database of its own.
	temporary string
	readOnly  bool // as found at the start
}

// locate finds a URL's file, and creates it if it is missing.
func locate(u fileurl.URL) (f *file, err error) {
	f = &file{path: u.Path, sync: u.Sync}
	if u.Path == ":memory:" {
		if f.temporary, err = os.MkdirTemp("", "repokit-"); err != nil {
			return nil, unavailable(err)
		}
		f.path, f.sync = filepath.Join(f.temporary, "memory.db"), "off"
	}
	if f.path, err = filepath.Abs(f.path); err == nil {
		err = create(f.path)
	}
	if err == nil {
		f.path, err = filepath.EvalSymlinks(f.path) // the log lies beside the file itself
	}
	if err != nil {
		return nil, errors.Join(unavailable(err), f.cleanUp())
	}
	if info, err := os.Stat(f.path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%w: %s is a directory; name a database file", contracts.ErrInvalid, u.Path)
	}
	f.readOnly = !f.writable()
	return f, nil
}

func unavailable(err error) error { return fmt.Errorf("%w: %w", contracts.ErrUnavailable, err) }

// create makes a missing file.
func create(path string) error {
	inodes.Lock()
	defer inodes.Unlock()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := ownership.MakeFolders(filepath.Dir(path)); err != nil {
		return err
	}
	if err := ownership.Create(path, path); err != nil {
		return err
	}
	// If the name is a link, its target is still to be made.
	created, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, ownership.PrivateFile)
	if err != nil {
		return err
	}
	return created.Close()
}

// shareLog opens the log to the group that shares the file.
func (f *file) shareLog() { ownership.JoinGroup(f.path, f.path+logSuffix, f.path+indexSuffix) }

// writable goes by the file's mode too, which holds for the superuser as well.
func (f *file) writable() bool {
	info, err := os.Stat(f.path)
	return !f.readOnly && err == nil && info.Mode().Perm()&0o222 != 0 && mayWrite(f.path) && mayWrite(filepath.Dir(f.path))
}

// dsn turns the driver's busy wait off, because a context cannot interrupt it,
// and SQLite's mutex, because a connection has one user at a time.
func (f *file) dsn(m mode, cacheKiB int) string {
	path := "/" + strings.TrimPrefix(filepath.ToSlash(f.path), "/")
	options := fmt.Sprintf("%s&_busy_timeout=0&_mutex=no&_cache_size=-%d&_foreign_keys=1&_synchronous=%s", m, cacheKiB, f.sync)
	return "file://" + (&url.URL{Path: path}).EscapedPath() + "?" + options
}

func (f *file) cleanUp() error {
	if f.temporary == "" {
		return nil
	}
	return os.RemoveAll(f.temporary)
}
