package proxy

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// Stall relays bytes to the server at the address, TLS too, until the test ends. Once a connection has
// carried limit bytes, nothing more is read from its client, whose writes then block, and stalled is closed.
func Stall(t testing.TB, server string, limit int64) (address string, stalled <-chan struct{}) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var relays sync.WaitGroup
	var reported atomic.Bool
	full := make(chan struct{})
	relay := func(client net.Conn) {
		defer func() { _ = client.Close() }() // either side may be closed already
		target, err := net.Dial("tcp", server)
		if err != nil {
			return
		}
		defer func() { _ = target.Close() }()
		_ = client.(*net.TCPConn).SetReadBuffer(64 << 10) // or the kernel would take megabytes
		go func() {
			_, _ = io.Copy(client, target)
			_ = client.Close()
		}()
		if _, err := io.CopyN(target, client, limit); err != nil {
			return
		}
		if !reported.Swap(true) {
			close(full)
		}
		<-t.Context().Done()
	}
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client)
		}
	})
	t.Cleanup(func() {
		require.NoError(t, listener.Close())
		relays.Wait()
	})
	return listener.Addr().String(), full
}
