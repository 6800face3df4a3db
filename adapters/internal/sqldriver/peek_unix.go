//go:build unix && !aix

package sqldriver

import (
	"errors"
	"net"
	"syscall"
)

// peeker returns a test for whether a socket has data to read or was closed, which neither blocks nor consumes.
func peeker(conn net.Conn) func() bool {
	withDescriptor, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := withDescriptor.SyscallConn()
	if err != nil {
		return nil
	}
	var quiet bool
	var buffer [1]byte
	peek := func(descriptor uintptr) {
		_, _, err := syscall.Recvfrom(int(descriptor), buffer[:], syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	}
	return func() bool { return raw.Control(peek) != nil || !quiet }
}
