//go:build !linux

package pgurl

import (
	"syscall"
	"time"
)

// setUserTimeout does nothing, as in libpq: only Linux has that option.
func setUserTimeout(syscall.RawConn, time.Duration) error { return nil }
