//go:build !unix || aix

package sqldriver

import "net"

// peeker has no way to look at a socket here, so an idle one is checked by a round trip.
func peeker(net.Conn) func() bool { return nil }
