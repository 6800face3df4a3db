package pgurl

import (
	"context"
	"net"
	"syscall"
	"time"
)

// Dial opens a socket with the keepalives and the tcp_user_timeout that the string asks for.
func (s *Settings) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1, KeepAliveConfig: s.KeepAlive} // the first counts only if the second is off
	if s.TCPUserTimeout > 0 && network != "unix" {
		dialer.Control = func(_, _ string, socket syscall.RawConn) error { return setUserTimeout(socket, s.TCPUserTimeout) }
	}
	return dialer.DialContext(ctx, network, address)
}

// Limit returns a socket on which a read or a write fails once it has waited for the socket_timeout.
func (s *Settings) Limit(socket net.Conn) net.Conn {
	if s.SocketTimeout == 0 {
		return socket
	}
	return limitedSocket{socket, s.SocketTimeout}
}

type limitedSocket struct {
	net.Conn
	limit time.Duration
}

func (c limitedSocket) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(c.limit)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c limitedSocket) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.limit)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
