package cluster

import "syscall"

// endWithParent keeps a server from outliving a test that panics or is killed.
func endWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGQUIT }
