package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/pgurl"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
)

// dialedConn is a lib/pq connection that the adapter has opened. It is also its own [pq.Dialer],
// to keep hold of the socket: closing that is the only way to end a call to a server that does not answer.
type dialedConn struct {
	driverConn
	sqldriver.Pulse
	settings *pgurl.Settings

	mu          sync.Mutex
	socket      net.Conn
	established bool // any further dial is for a cancel request
	severed     bool
}

// dial connects and runs setUp, both within the connect timeout.
func dial(ctx context.Context, host pq.Config, settings *pgurl.Settings, setUp func(*dialedConn) error) (*dialedConn, error) {
	ctx, cancel := context.WithTimeout(ctx, host.ConnectTimeout)
	defer cancel()
	connector, err := pq.NewConnectorConfig(host)
	if err != nil {
		return nil, err
	}
	c := &dialedConn{settings: settings}
	connector.Dialer(c)
	stop := context.AfterFunc(ctx, c.Sever)
	conn, err := connector.Connect(ctx)
	if err == nil {
		c.driverConn, err = newDriverConn(conn, sqldriver.JoinOneQuery)
	}
	if err == nil {
		c.runner.Capacity = settings.Statements
		err = setUp(c)
	}
	if !stop() || err != nil {
		c.Sever()
		if ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer within the connect_timeout of " + host.ConnectTimeout.String())
		}
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.established, c.Pulse = true, sqldriver.PulseOf(c.socket)
	return c, nil
}

// DialContext is called for the connection, and later for each cancel request.
func (c *dialedConn) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	c.mu.Lock()
	if c.established && network == "tcp" {
		address = c.socket.RemoteAddr().String() // the name may stand for other servers too
	}
	c.mu.Unlock()
	conn, err := c.settings.Dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.established:
		time.AfterFunc(farewellTimeout, func() { _ = conn.Close() })
		return conn, nil
	case c.severed:
		return nil, errors.Join(net.ErrClosed, conn.Close())
	case c.socket != nil:
		_ = c.socket.Close() // an attempt with another sslmode
	}
	c.socket = conn
	return c.settings.Limit(conn), nil
}

// Dial and DialTimeout complete pq.Dialer; the driver prefers DialContext.

func (c *dialedConn) Dial(network, address string) (net.Conn, error) {
	return c.DialContext(context.Background(), network, address)
}

func (c *dialedConn) DialTimeout(network, address string, _ time.Duration) (net.Conn, error) {
	return c.Dial(network, address)
}

func (c *dialedConn) Sever() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.severed = true
	if c.socket != nil {
		_ = c.socket.Close() // it may be closed already
	}
}

func (c *dialedConn) Close(bool) {
	defer time.AfterFunc(farewellTimeout, c.Sever).Stop()
	if conn, ok := c.runner.Conn.(driver.Conn); ok {
		_ = conn.Close() // closes the socket whatever it returns
	}
}
