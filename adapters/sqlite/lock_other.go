//go:build !linux

package sqlite

import "os"

// Without locks of a descriptor's own, a reader goes by the file's size and time alone.

func lockShared(*os.File) bool { return true }

func unlockShared(*os.File) {}
