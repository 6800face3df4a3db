package sqlite

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
)

// inodes are the database files that this process has connections to. Closing any
// descriptor of a file drops all the process's locks on it, SQLite's included. So a
// file is opened outside SQLite only under this mutex, and closed after its last connection.
var inodes struct {
	sync.Mutex
	used []*inode
}

// inode is one database file, under whatever name.
type inode struct {
	info        fs.FileInfo
	users, pins int
	opened      *os.File // nil until a reader needs it
}

// useInode counts a connection to a file, from before it opens until release.
func useInode(path string) (*inode, error) {
	inodes.Lock()
	defer inodes.Unlock()
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(inodes.used, func(n *inode) bool { return os.SameFile(n.info, info) })
	if i < 0 {
		i, inodes.used = len(inodes.used), append(inodes.used, &inode{info: info})
	}
	inodes.used[i].users++
	return inodes.used[i], nil
}

func (n *inode) release() {
	inodes.Lock()
	defer inodes.Unlock()
	if n.users--; n.users > 0 {
		return
	}
	inodes.used = slices.DeleteFunc(inodes.used, func(other *inode) bool { return other == n })
	if n.opened != nil {
		_ = n.opened.Close() // it was only read
	}
}

// pin holds SQLite's shared lock until unpin, which keeps others from deleting the
// log or changing the journal mode. It returns errExclusive while one of them is doing so.
func (n *inode) pin(path string) (err error) {
	inodes.Lock()
	defer inodes.Unlock()
	if n.opened == nil {
		if n.opened, err = os.Open(path); err != nil {
			return err
		}
	}
	if n.pins == 0 && !lockShared(n.opened) {
		return errExclusive
	}
	n.pins++
	return nil
}

var errExclusive = errors.New("another connection has the database to itself")

func (n *inode) unpin() {
	inodes.Lock()
	defer inodes.Unlock()
	if n.pins--; n.pins == 0 {
		unlockShared(n.opened)
	}
}

// logging reports whether the header of a file that has been pinned asks for write-ahead logging.
func (n *inode) logging() (bool, error) {
	const readVersionAt, writeAhead = 19, 2
	var version [1]byte
	if _, err := n.opened.ReadAt(version[:], readVersionAt); err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	return version[0] == writeAhead, nil
}
