package postgres

import (
	"bufio"
	"context"
	"crypto/tls"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/lib/pq"
)

// The codes that take the place of a protocol version in a connection's first message.
const (
	cancelRequestCode = 80877102
	tlsRequestCode    = 80877103
)

// pqConn is the native side of a lib/pq connection. The pointers lead into it.
type pqConn struct {
	conn   driver.Conn
	net    *net.Conn
	reader **bufio.Reader
	dialer *pq.Dialer
	config *pq.Config
	id     *int
	secret *[]byte

	errors errorReader
}

func nativePQ(conn any) native {
	if !isType(conn, "github.com/lib/pq", "conn") {
		return nil
	}
	c := &pqConn{
		net: private[net.Conn](conn, "c"), reader: private[*bufio.Reader](conn, "buf"),
		dialer: private[pq.Dialer](conn, "dialer"), config: private[pq.Config](conn, "cfg"),
		id: private[int](conn, "pid"), secret: private[[]byte](conn, "secretKey"),
	}
	c.conn, _ = conn.(driver.Conn)
	if c.conn == nil || c.net == nil || c.reader == nil || c.dialer == nil || c.config == nil || c.id == nil || c.secret == nil {
		return nil
	}
	return c
}

func (c *pqConn) Socket() net.Conn  { return *c.net }
func (c *pqConn) ProcessID() int64  { return int64(*c.id) }
func (c *pqConn) LastError() string { return c.errors.last }

func (*pqConn) end()                         {}
func (*pqConn) UseSimpleProtocol() func()    { return func() {} }
func (*pqConn) useUnnamedStatements() func() { return func() {} }

// refused leaves the errors of lib/pq to classify, which knows them by their text.
func (*pqConn) refused(error) bool { return false }

// attach also puts an errorReader between the driver and its socket.
func (c *pqConn) attach(notice func(routine string)) (detach func() bool) {
	theirs := pq.NoticeHandler(c.conn)
	pq.SetNoticeHandler(c.conn, func(n *pq.Error) {
		if notice(n.Routine); theirs != nil {
			theirs(n)
		}
	})
	c.errors.source = *c.reader
	*c.reader = bufio.NewReader(&c.errors)
	return func() bool {
		drained := (*c.reader).Buffered() == 0 && c.errors.betweenMessages()
		*c.reader = c.errors.source
		pq.SetNoticeHandler(c.conn, theirs)
		return drained
	}
}

// cancel does not leave the request to lib/pq, which would need a goroutine for
// each statement, and would give up the connection and its transaction.
func (c *pqConn) Cancel(ctx context.Context) error {
	raw, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer closeSocket(raw)
	defer context.AfterFunc(ctx, func() { closeSocket(raw) })()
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
	if onSocket(*c.config) {
		network, address = "unix", filepath.Join(host, ".s.PGSQL."+port)
	}
	if dialer, ok := (*c.dialer).(pq.DialerContext); ok {
		return dialer.DialContext(ctx, network, address)
	}
	return (*c.dialer).DialTimeout(network, address, time.Second)
}

// encrypt gives another network connection the TLS of this one, if it has any.
func (c *pqConn) encrypt(conn net.Conn) (net.Conn, error) {
	model, ok := c.Socket().(*tls.Conn)
	if !ok {
		return conn, nil
	}
	config := private[*tls.Config](model, "config")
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

func firstMessage(code uint32, body []byte) []byte {
	message := binary.BigEndian.AppendUint32(nil, uint32(8+len(body)))
	return append(binary.BigEndian.AppendUint32(message, code), body...)
}
