//go:build !unix

package ownership

import (
	"io/fs"
	"os"
)

const folderFlags = os.O_RDONLY

// On Windows a new file gets its folder's rights, so there is nothing to do.

func imitate(File, fs.FileInfo) error { return nil }

func inherit(File, string) error { return nil }

// JoinGroup does nothing where files have no groups.
func JoinGroup(string, ...string) {}
