//go:build unix

package sqlite

import "golang.org/x/sys/unix"

// mayWrite does not open the file, because closing it would drop SQLite's locks.
func mayWrite(path string) bool { return unix.Access(path, unix.W_OK) == nil }
