package sqldriver

import (
	"net"
	"time"
)

// trustedIdle is how long a quiet socket is believed to be alive. A server that lost power closes none.
const trustedIdle = 10 * time.Second

// Pulse tells without a round trip whether a connection may have died. The zero value cannot look at a socket.
type Pulse struct {
	readable func() bool // nil if the socket cannot be peeked at
}

// PulseOf returns the pulse of a connection's socket.
func PulseOf(socket net.Conn) Pulse { return Pulse{peeker(socket)} }

// MayBeDead reports that there is reason to doubt a connection that has been
// idle for so long. A server sends nothing unasked, except that it is going away.
func (p Pulse) MayBeDead(idle time.Duration) bool {
	if p.readable == nil {
		return idle > 0
	}
	return idle > trustedIdle || p.readable()
}
