package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/repokit/repokit/adapters/internal/ownership"
	"github.com/repokit/repokit/contracts"
)

// The names of a database's log, and of the log's index, end in these.
const logSuffix, indexSuffix = "-wal", "-shm"

// file is a database on disk.
type file struct {
	settings
	memory   *memory // nil unless the file stands in for a database in memory
	readOnly bool    // it may not be written, as found at the start
}

// locate finds a URL's file, and creates it if it is missing and the URL allows that.
func locate(s settings) (f *file, err error) {
	f = &file{settings: s}
	if s.inMemory {
		if f.memory, err = useMemory(s.path, s.shared); err != nil {
			return nil, unavailable(err)
		}
		f.path, f.sync = filepath.Join(f.memory.dir, "memory.db"), "off"
	}
	mayCreate := s.inMemory || !s.mustExist && !s.queryOnly && !s.immutable
	if f.path, err = filepath.Abs(f.path); err == nil && mayCreate {
		err = create(f.path)
	}
	if err == nil {
		f.path, err = filepath.EvalSymlinks(f.path) // the log lies beside the file itself
	}
	if err != nil {
		return nil, errors.Join(unavailable(err), f.cleanUp())
	}
	if info, err := os.Stat(f.path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%w: %s is a directory; name a database file", contracts.ErrInvalid, s.path)
	}
	f.readOnly = s.immutable || !f.permitted()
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

func (f *file) writable() bool { return !f.readOnly && !f.queryOnly && f.permitted() }

// permitted goes by the file's mode too, which holds for the superuser as well.
func (f *file) permitted() bool {
	info, err := os.Stat(f.path)
	return err == nil && info.Mode().Perm()&0o222 != 0 && mayWrite(f.path) && mayWrite(filepath.Dir(f.path))
}

// dsn turns the driver's busy wait off, because a context cannot interrupt it,
// and SQLite's mutex, because a connection has one user at a time.
func (f *file) dsn(m mode, cacheKiB int) string {
	path := "/" + strings.TrimPrefix(filepath.ToSlash(f.path), "/")
	options := fmt.Sprintf("%s&_busy_timeout=0&_mutex=no&_cache_size=-%d&_foreign_keys=1&_synchronous=%s", m, cacheKiB, f.sync)
	if f.zone != "" {
		options += "&_loc=" + url.QueryEscape(f.zone)
	}
	return "file://" + (&url.URL{Path: path}).EscapedPath() + "?" + options
}

func (f *file) cleanUp() error {
	if f.memory == nil {
		return nil
	}
	return f.memory.release()
}
