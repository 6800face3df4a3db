// Package ownership decides who may use the files and folders that a store
// creates, so that whoever happens to write first shuts no one out.
//
// Data is private to the owner of its folder. Locks, journals and new versions of
// a file get that file's rights. Rights are changed only through the descriptor of
// a file that was just created, because the folder's owner may swap its name for a link.
package ownership

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// The modes that files and folders are created with.
const (
	PrivateFile   = 0o600
	PrivateFolder = 0o700
)

// File is a file or folder that was just created.
type File interface {
	Stat() (fs.FileInfo, error)
	Chown(uid, gid int) error
	Chmod(mode fs.FileMode) error
}

// Copy gives a new file the mode of the file at model, and its group and owner as
// far as this user may. If there is no such file, it goes by model's folder.
func Copy(f File, model string) error {
	info, err := os.Stat(model)
	if errors.Is(err, fs.ErrNotExist) {
		return inherit(f, filepath.Dir(model))
	}
	if err != nil {
		return err
	}
	return imitate(f, info)
}

// Create makes an empty file with the rights that [Copy] gives, unless the name is
// taken. A file that is its own model goes by its folder.
func Create(path, model string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, PrivateFile)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if model == path {
		return errors.Join(inherit(f, filepath.Dir(path)), f.Close())
	}
	return errors.Join(Copy(f, model), f.Close())
}

// MakeFolders creates a folder and its parents, as far as they are missing.
func MakeFolders(path string) error {
	parent := filepath.Dir(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}
	if err := MakeFolders(parent); err != nil {
		return err
	}
	switch err := os.Mkdir(path, PrivateFolder); {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err != nil:
		return err
	}
	f, err := os.OpenFile(path, folderFlags, 0)
	if err != nil {
		return err
	}
	return errors.Join(inherit(f, parent), f.Close())
}
