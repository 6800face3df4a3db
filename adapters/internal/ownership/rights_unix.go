//go:build unix

package ownership

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	folderFlags = os.O_RDONLY | syscall.O_DIRECTORY | syscall.O_NOFOLLOW

	root        = 0
	groupWrites = 0o020
)

func owners(info fs.FileInfo) (user, group int) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return -1, -1
	}
	return int(stat.Uid), int(stat.Gid)
}

func imitate(f File, model fs.FileInfo) error {
	user, group := owners(model)
	_ = f.Chown(-1, group) // only a member may
	_ = f.Chown(user, -1)  // only root may
	info, err := f.Stat()
	if err != nil || info.Mode() == model.Mode() { // some file systems refuse every chmod
		return err
	}
	return f.Chmod(model.Mode())
}

// inherit gives a new file to the owner of its folder. A user who may not do that
// opens it to the folder's group, if that may write the folder, as does root in a
// folder of a group's. No file is opened to everyone, whatever its folder allows.
func inherit(f File, folder string) error {
	host, writers, err := hostOf(folder)
	if host == nil {
		return err
	}
	user, group := owners(host)
	if user == root && group == root {
		return nil // nobody can be shut out
	}
	if user != root && f.Chown(user, -1) == nil {
		_ = f.Chown(-1, group)
		return nil
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if writers&groupWrites == 0 || f.Chown(-1, group) != nil {
		return nil
	}
	return f.Chmod(info.Mode() | info.Mode()&PrivateFolder>>3)
}

// hostOf returns the folder that says whose a new file is, and the permissions on
// the way to it. It is nil if the file is this user's alone. A folder that this user
// has made in another's, and opened to others, is still that other's.
func hostOf(folder string) (fs.FileInfo, fs.FileMode, error) {
	me, writers := os.Geteuid(), fs.ModePerm
	for {
		info, err := os.Stat(folder)
		if err != nil || info.Mode()&fs.ModeSticky != 0 { // as in /tmp, each keeps their own
			return nil, 0, err
		}
		writers &= info.Mode()
		if user, _ := owners(info); user != me || me == root {
			return info, writers, nil
		}
		parent := filepath.Dir(folder)
		if writers&groupWrites == 0 || parent == folder {
			return nil, 0, nil
		}
		folder = parent
	}
}

// JoinGroup gives the group of the file at model to files that this user has had
// SQLite create, which copies the mode itself, and the owners if it runs as root.
func JoinGroup(model string, paths ...string) {
	info, err := os.Stat(model)
	if err != nil || os.Geteuid() == root || info.Mode()&0o070 == 0 {
		return
	}
	_, group := owners(info)
	for _, path := range paths {
		_ = os.Lchown(path, -1, group) // it may be missing, or another user's
	}
}
