package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/pgsession"
)

const (
	// trustedIdle is how long a quiet socket is believed. A server that lost power closes none.
	trustedIdle = 10 * time.Second
	// farewellTimeout bounds a message that nobody waits for: a goodbye, or a cancel request.
	farewellTimeout = 2 * time.Second
)

// socket is a line whose network connection is the adapter's own. Closing that
// is the only way to end a call to a server that does not answer.
type socket struct {
	link

	mu          sync.Mutex
	net         net.Conn
	readable    func() bool
	established bool
	severed     bool
}

// dial connects and runs setUp, both within the connect timeout.
func dial(ctx context.Context, host pq.Config, setUp func(*socket) error) (pgsession.Link, error) {
	ctx, cancel := context.WithTimeout(ctx, host.ConnectTimeout)
	defer cancel()
	connector, err := pq.NewConnectorConfig(host)
	if err != nil {
		return nil, err
	}
	s := &socket{}
	connector.Dialer(s)
	stop := context.AfterFunc(ctx, s.Sever)
	conn, err := connector.Connect(ctx)
	if err == nil {
		s.conn, err = asDriver(conn)
	}
	if err == nil {
		s.inner = nativeOf(conn)
		err = setUp(s)
	}
	if !stop() || err != nil {
		s.Sever()
		if ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer within the connect_timeout of " + host.ConnectTimeout.String())
		}
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.established, s.readable = true, peeker(s.net)
	return s, nil
}

// DialContext is called for the connection, and later for each cancel request.
func (s *socket) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	s.mu.Lock()
	if s.established && network == "tcp" {
		address = s.net.RemoteAddr().String() // the name may stand for other servers too
	}
	s.mu.Unlock()
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.established:
		time.AfterFunc(farewellTimeout, func() { _ = conn.Close() })
		return conn, nil
	case s.severed:
		return nil, errors.Join(net.ErrClosed, conn.Close())
	case s.net != nil:
		_ = s.net.Close() // an attempt with another sslmode
	}
	s.net = conn
	return conn, nil
}

// Dial and DialTimeout complete pq.Dialer; the driver prefers DialContext.

func (s *socket) Dial(network, address string) (net.Conn, error) {
	return s.DialContext(context.Background(), network, address)
}

func (s *socket) DialTimeout(network, address string, _ time.Duration) (net.Conn, error) {
	return s.Dial(network, address)
}

// Suspect knows that a server sends nothing unasked, except that it is going away.
func (s *socket) Suspect(idle time.Duration) bool {
	if s.readable == nil {
		return idle > 0
	}
	return idle > trustedIdle || s.readable()
}

func (s *socket) Sever() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.severed = true; s.net != nil {
		_ = s.net.Close() // it may be closed already
	}
}

func (s *socket) Close(bool) {
	defer time.AfterFunc(farewellTimeout, s.Sever).Stop()
	if conn, ok := s.conn.(driver.Conn); ok {
		_ = conn.Close() // closes the socket whatever it returns
	}
}
