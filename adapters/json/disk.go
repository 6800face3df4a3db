package json

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/repokit/repokit/adapters/internal/ownership"
	"github.com/repokit/repokit/contracts"
)

// disk is every call that changes stored data, so that tests can fail each one.
type disk interface {
	open(path string, flag int) (diskFile, error)
	rename(from, to string) error
	remove(path string) error
	truncate(path string, size int64) error
	syncDir(path string) error
}

type diskFile interface {
	io.WriteCloser
	io.StringWriter
	ownership.File
	Sync() error
}

type osDisk struct{}

func (osDisk) open(path string, flag int) (diskFile, error) {
	return os.OpenFile(path, flag|openFlags, ownership.PrivateFile)
}
func (osDisk) rename(from, to string) error           { return os.Rename(from, to) }
func (osDisk) remove(path string) error               { return os.Remove(path) }
func (osDisk) truncate(path string, size int64) error { return os.Truncate(path, size) }
func (osDisk) syncDir(path string) error              { return syncDir(path) }

func unavailable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
}

// makeDir creates a directory and its parents, so that they survive a crash.
func makeDir(d disk, path string) error {
	info, err := os.Stat(path)
	parent := filepath.Dir(path)
	switch {
	case err == nil && info.IsDir():
		return nil
	case err == nil:
		return fmt.Errorf("%w: %s is a file; a json:// URL names the directory that holds the collections", contracts.ErrInvalid, path)
	case !errors.Is(err, fs.ErrNotExist) || parent == path:
		return unavailable(err)
	}
	if err := makeDir(d, parent); err != nil {
		return err
	}
	if err := ownership.MakeFolders(path); err != nil {
		return unavailable(err)
	}
	return unavailable(d.syncDir(parent))
}

// checkWritable refuses what its owner has made read-only, even to the
// superuser, and although a rename could replace it. What is missing passes.
func checkWritable(paths ...string) error {
	for _, path := range paths {
		info, err := os.Stat(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			err = mayWrite(path, info)
		}
		if err != nil {
			return fmt.Errorf("%w: %s is read-only: %w", contracts.ErrUnavailable, path, err)
		}
	}
	return nil
}

// resolve follows a symbolic link, which a rename would otherwise replace.
func resolve(path string) (string, error) {
	if !exists(path) {
		return path, nil
	}
	target, err := filepath.EvalSymlinks(path)
	return target, unavailable(err)
}

// replaceFile gives a file new content in one step that survives a crash. It
// gets the mode and the owner of model. lastCheck may call it off just before that step.
// The caller holds the collection's lock, which covers the temporary file too.
func replaceFile(d disk, path, model, content string, lastCheck func() error) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	dir, name := filepath.Split(path)
	temporary := filepath.Join(dir, "."+name+".tmp")
	if exists(temporary) {
		_ = d.remove(temporary) // left by a crash; if it stays, creating it fails
	}
	err = unavailable(writeLike(d, temporary, model, content))
	if err == nil && lastCheck != nil {
		err = lastCheck()
	}
	if err == nil {
		err = unavailable(d.rename(temporary, path))
	}
	if err != nil {
		_ = d.remove(temporary) // gives the room back, if it can
		return err
	}
	return unavailable(d.syncDir(dir))
}

// writeLike writes a new file, with the mode and owner of model.
func writeLike(d disk, path, model, content string) (err error) {
	f, err := d.open(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if _, err := f.WriteString(content); err != nil {
		return err
	}
	if err := ownership.Copy(f, model); err != nil {
		return err
	}
	return f.Sync()
}

func syncFile(d disk, path string) error {
	f, err := d.open(path, os.O_WRONLY)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
