//go:build !unix

package json

import (
	"io/fs"
	"os"
)

const openFlags = 0

func readStamp(path string) (stamp, error) {
	info, err := os.Stat(path)
	if err != nil {
		return stamp{}, err
	}
	modified := info.ModTime().UnixNano()
	return stamp{
		exists:   true,
		regular:  info.Mode().IsRegular(),
		size:     info.Size(),
		modified: modified,
		changed:  modified,
		mode:     info.Mode().Perm(),
	}, nil
}

// mayWrite passes every directory, as Windows ignores the attribute on those.
func mayWrite(_ string, info fs.FileInfo) error {
	if !info.IsDir() && info.Mode()&0o222 == 0 {
		return fs.ErrPermission
	}
	return nil
}

// syncDir does nothing: Windows has no such call, and NTFS logs its renames.
func syncDir(string) error { return nil }
