//go:build unix && !linux

package cluster

import "syscall"

// endWithParent does nothing, as only Linux can signal a child when its parent ends.
func endWithParent(*syscall.SysProcAttr) {}
