package wire

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/private"
)

// The codes that take the place of a protocol version in a connection's first message.
const (
	cancelRequestCode = 80877102
	tlsRequestCode    = 80877103
)

// dialTimeout bounds a dialer that takes no context.
const dialTimeout = time.Second

// Cancel does not leave the request to lib/pq, which sends one only for a cancellable context.
// That costs a goroutine for each statement and, unless it is prepared, the connection and its transaction.
func (c *pqConn) Cancel(ctx context.Context) error {
	raw, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer CloseSocket(raw)
	defer context.AfterFunc(ctx, func() { CloseSocket(raw) })()
	conn, err := c.encrypt(raw)
	if err != nil {
		return err
	}
	id := binary.BigEndian.AppendUint32(nil, uint32(*c.id))
	if _, err := conn.Write(firstMessage(cancelRequestCode, append(id, *c.secret...))); err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, conn) // the server answers by hanging up, in any manner
	return ctx.Err()
}

// dial opens another network connection, in the way that the driver opened this one.
func (c *pqConn) dial(ctx context.Context) (net.Conn, error) {
	host, port := c.config.Host, strconv.Itoa(int(c.config.Port))
	if c.config.Hostaddr.IsValid() {
		host = c.config.Hostaddr.String()
	}
	network, address := "tcp", net.JoinHostPort(host, port)
	if onUnixSocket(*c.config) {
		network, address = "unix", filepath.Join(host, ".s.PGSQL."+port)
	}
	if dialer, ok := (*c.dialer).(pq.DialerContext); ok {
		return dialer.DialContext(ctx, network, address)
	}
	return (*c.dialer).DialTimeout(network, address, dialTimeout)
}

// encrypt gives another network connection the TLS of this one, if it has any.
func (c *pqConn) encrypt(conn net.Conn) (net.Conn, error) {
	model, ok := c.Socket().(*tls.Conn)
	if !ok {
		return conn, nil
	}
	config := private.Field[*tls.Config](model, "config")
	if config == nil {
		return nil, errors.New("the connection's TLS settings are not known")
	}
	if c.config.SSLNegotiation != pq.SSLNegotiationDirect {
		if _, err := conn.Write(firstMessage(tlsRequestCode, nil)); err != nil {
			return nil, err
		}
		if _, err := io.ReadFull(conn, make([]byte, 1)); err != nil { // after a no, the handshake fails
			return nil, err
		}
	}
	return tls.Client(conn, *config), nil
}

// firstMessage has a length and a code, and unlike later messages no type.
func firstMessage(code uint32, body []byte) []byte {
	message := binary.BigEndian.AppendUint32(nil, uint32(8+len(body)))
	return append(binary.BigEndian.AppendUint32(message, code), body...)
}

// onUnixSocket reports whether lib/pq reaches a host through a Unix socket.
func onUnixSocket(host pq.Config) bool {
	return !host.Hostaddr.IsValid() && (filepath.IsAbs(host.Host) || strings.HasPrefix(host.Host, "@"))
}
