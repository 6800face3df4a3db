package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/repokit/repokit/adapters/internal/fileurl"
	"github.com/repokit/repokit/contracts"
)

// creating is held while this process has a new file open outside SQLite.
// Closing any descriptor of a file drops all the process's locks on it.
var creating sync.Mutex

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
			return nil, fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
		}
		f.path, f.sync = filepath.Join(f.temporary, "memory.db"), "off"
	}
	if f.path, err = filepath.Abs(f.path); err == nil {
		err = create(f.path)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %w", contracts.ErrUnavailable, err), f.cleanUp())
	}
	if info, err := os.Stat(f.path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%w: %s is a directory; name a database file", contracts.ErrInvalid, u.Path)
	}
	f.readOnly = !f.writable()
	return f, nil
}

// create makes a missing file private to its owner. SQLite gives the log the same mode.
func create(path string) error {
	creating.Lock()
	defer creating.Unlock()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	created, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return created.Close()
}

// writable goes by the file's mode too, which holds for the superuser as well.
func (f *file) writable() bool {
	info, err := os.Stat(f.path)
	return !f.readOnly && err == nil && info.Mode().Perm()&0o222 != 0 && mayWrite(f.path) && mayWrite(filepath.Dir(f.path))
}

// unreadableLog reports that the database may be in logging mode with no log
// beside it, where none can be made. SQLite then opens it only as immutable.
func (f *file) unreadableLog() bool {
	_, err := os.Stat(f.path + "-wal")
	return f.readOnly && err != nil && !mayWrite(filepath.Dir(f.path))
}

// dsn turns the driver's busy wait off, because a context cannot interrupt it,
// and SQLite's mutex, because a connection has one user at a time.
func (f *file) dsn(immutable bool, cacheKiB int) string {
	options := "mode=rw"
	if immutable {
		options = "mode=ro&immutable=1"
	} else if f.readOnly {
		options = "mode=ro"
	}
	path := "/" + strings.TrimPrefix(filepath.ToSlash(f.path), "/")
	options += fmt.Sprintf("&_busy_timeout=0&_mutex=no&_cache_size=-%d&_foreign_keys=1&_synchronous=%s", cacheKiB, f.sync)
	return "file://" + (&url.URL{Path: path}).EscapedPath() + "?" + options
}

func (f *file) cleanUp() error {
	if f.temporary == "" {
		return nil
	}
	return os.RemoveAll(f.temporary)
}
