//go:build soak

package faults

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFullDiskIsAClearErrorAndLosesNothing(t *testing.T) {
	// In namespaces of its own, any user may mount, and the mount ends with the process.
	private := &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if !inOwnProcess(t, private) {
		return
	}
	dir := t.TempDir()
	require.NoError(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m"))
	t.Cleanup(func() { require.NoError(t, syscall.Unmount(dir, 0)) })
	t.Setenv("TMPDIR", dir)

	fill := func(t *testing.T) (free func()) {
		var stat syscall.Statfs_t
		require.NoError(t, syscall.Statfs(dir, &stat))
		ballast := filepath.Join(dir, "ballast")
		require.NoError(t, os.WriteFile(ballast, make([]byte, int(stat.Bavail)*int(stat.Bsize)-100_000), 0o600))
		return func() { require.NoError(t, os.Remove(ballast)) }
	}
	for name, newStore := range fileStores {
		t.Run(name, disk{newStore, fill}.test)
	}
}
