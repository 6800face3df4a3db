package sqlite

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// SQLite's shared lock is a read lock on these bytes of the file.
const sharedFirst, sharedSize = 0x40000002, 510

// setShared uses a lock of the descriptor's, which SQLite's locks of the process do not merge with.
func setShared(f *os.File, kind int16) error {
	return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: sharedFirst, Len: sharedSize})
}

// lockShared reports false if it has to wait. It does without the lock on a file system that has none.
func lockShared(f *os.File) bool { return !errors.Is(setShared(f, unix.F_RDLCK), unix.EAGAIN) }

func unlockShared(f *os.File) { _ = setShared(f, unix.F_UNLCK) }
