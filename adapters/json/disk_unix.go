//go:build unix

package json

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// openFlags change nothing for a regular file, but spare package os four system calls on each open.
const openFlags = unix.O_NONBLOCK

func readStamp(path string) (stamp, error) {
	var info unix.Stat_t
	err := unix.Stat(path, &info)
	for errors.Is(err, unix.EINTR) {
		err = unix.Stat(path, &info)
	}
	if err != nil {
		return stamp{}, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return stamp{
		exists:   true,
		regular:  info.Mode&unix.S_IFMT == unix.S_IFREG,
		inode:    info.Ino,
		size:     info.Size,
		modified: info.Mtim.Nano(),
		changed:  info.Ctim.Nano(),
		mode:     fs.FileMode(info.Mode).Perm(),
	}, nil
}

func mayWrite(path string, info fs.FileInfo) error {
	if info.Mode()&0o222 == 0 {
		return fs.ErrPermission
	}
	return unix.Access(path, unix.W_OK)
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	err = dir.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // a file system that has no such step
	}
	return errors.Join(err, dir.Close())
}
