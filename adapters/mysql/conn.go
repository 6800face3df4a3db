package mysql

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/contracts"
)

const (
	// farewellTimeout bounds a goodbye, which nobody waits for.
	farewellTimeout       = 2 * time.Second
	defaultConnectTimeout = 10 * time.Second
	// largestPacket is the protocol's limit. The session holds statements to the server's.
	largestPacket = 1 << 30
)

// serverError implements a method of [mydialect.DriverErrors].
func serverError(err error) (mydialect.ServerError, bool) {
	e, sent := errors.AsType[*gomysql.MySQLError](err)
	if !sent {
		return mydialect.ServerError{}, false
	}
	return mydialect.ServerError{Number: e.Number, State: string(e.SQLState[:]), Message: e.Message}, true
}

// unreachable classifies the error of a failed attempt to connect.
func unreachable(err error) error {
	if errors.Is(err, contracts.ErrNotSupported) || errors.Is(err, contracts.ErrInvalid) {
		return err
	}
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, withoutBadConn(err))
}

// ownConn is what go-sql-driver's connection offers.
type ownConn interface {
	sqldriver.Conn
	driver.Conn
	driver.Validator
}

// dialedConn is the [mysession.Link] of a connection that the adapter has opened. It keeps
// hold of the socket: closing that is the only way to end a call to a server that does not answer.
type dialedConn struct {
	conn ownConn
	sqldriver.Pulse

	mu      sync.Mutex
	socket  net.Conn
	severed bool
}

// openSession connects to one server, and sets the session up. It fills in opts.Connect.
func openSession(ctx context.Context, config *gomysql.Config, opts mysession.Options) (s *mysession.Session, err error) {
	_, err = dial(ctx, config, func(c *dialedConn) (err error) {
		same := config.Clone()
		same.DBName, same.Params = "", nil
		if remote, ok := c.socket.RemoteAddr().(*net.TCPAddr); ok && config.Net == "tcp" {
			same.Addr = remote.String() // the name may stand for other servers too
		}
		opts.Connect = func(ctx context.Context) (mysession.Link, error) {
			return dial(ctx, same, func(*dialedConn) error { return nil })
		}
		s, err = mysession.SetUp(ctx, c, opts)
		return err
	})
	if err != nil {
		return nil, unreachable(err)
	}
	return s, nil
}

// dial connects and runs setUp, both within the connect timeout. It overrides the options that the adapter depends on.
func dial(ctx context.Context, config *gomysql.Config, setUp func(*dialedConn) error) (*dialedConn, error) {
	c, config := new(dialedConn), config.Clone()
	config.ClientFoundRows, config.MaxAllowedPacket = true, largestPacket
	config.MultiStatements, config.InterpolateParams, config.RejectReadOnly = false, false, false
	config.Logger, config.DialFunc = &gomysql.NopLogger{}, c.keepSocket(config.DialFunc)
	timeout := cmp.Or(config.Timeout, defaultConnectTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	connector, err := gomysql.NewConnector(config)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", contracts.ErrInvalid, err)
	}
	stop := context.AfterFunc(ctx, c.Sever)
	conn, err := connector.Connect(ctx)
	if err == nil {
		c.conn = conn.(ownConn) //nolint:forcetypeassert // the driver has one kind of connection
		c.Pulse = sqldriver.PulseOf(c.socket)
		err = setUp(c)
	}
	if !stop() || err != nil {
		c.Close(false)
		if ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
			err = errors.New("no answer within the connect timeout of " + timeout.String())
		}
		return nil, err
	}
	return c, nil
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

func (c *dialedConn) keepSocket(dial dialFunc) dialFunc {
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.severed {
			return nil, errors.Join(net.ErrClosed, socket.Close())
		}
		c.socket = socket
		return socket, nil
	}
}

func (c *dialedConn) Conn() sqldriver.Conn { return c.conn }

func (*dialedConn) ServerError(err error) (mydialect.ServerError, bool) { return serverError(err) }

// Survived knows that the driver closes a connection that has failed, except after a message that it cannot read.
func (c *dialedConn) Survived(err error) bool {
	return c.conn.IsValid() && !errors.Is(err, gomysql.ErrMalformPkt)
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
	if c.conn != nil {
		defer time.AfterFunc(farewellTimeout, c.Sever).Stop()
		_ = c.conn.Close() // closes the socket whatever it returns
	}
}
