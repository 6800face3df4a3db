package mysql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"time"
	"weak"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/contracts"
)

// hostConn is a connection of an application's driver. Statements go through its wrappers, so that a tracer sees them.
type hostConn struct {
	conn sqldriver.Conn
	wire *wire // nil for a driver that the adapter does not know
}

func newHostConn(conn any) (hostConn, error) {
	w := wireOf(conn)
	for layer := range private.Layers[driver.Conn](conn) { // a wrapper may offer no more than a driver must
		if usable, ok := layer.(sqldriver.Conn); ok {
			return hostConn{usable, w}, nil
		}
	}
	return hostConn{}, fmt.Errorf("%w: the driver %T does not take contexts", contracts.ErrNotSupported, conn)
}

func (c *hostConn) Conn() sqldriver.Conn       { return c.conn }
func (c *hostConn) Status() mysession.Status   { return c.wire.status() }
func (*hostConn) MayBeDead(time.Duration) bool { return false }

func (*hostConn) ServerError(err error) (mydialect.ServerError, bool) { return serverError(err) }

// Survived goes by the error alone if the driver cannot be asked.
func (c *hostConn) Survived(err error) bool {
	if c.wire != nil {
		return c.wire.conn.IsValid() && !errors.Is(err, gomysql.ErrMalformPkt)
	}
	_, lost := errors.AsType[net.Error](err)
	for _, loss := range []error{
		sqlconn.ErrLost, driver.ErrBadConn, gomysql.ErrInvalidConn, gomysql.ErrMalformPkt, gomysql.ErrPktSync, gomysql.ErrPktSyncMul, io.EOF, io.ErrUnexpectedEOF,
	} {
		lost = lost || errors.Is(err, loss)
	}
	return !lost
}

func (c *hostConn) Sever() {
	if c.wire != nil {
		_ = (*c.wire.socket).Close() // it may be closed already
	} else {
		c.Close(false) // the best that an unknown driver offers
	}
}

func (c *hostConn) Close(bool) {
	if conn, ok := c.conn.(io.Closer); ok {
		_ = conn.Close() // closes the socket whatever it returns
	}
}

// inspected holds an inspection for each connection that is still in memory.
var inspected sync.Map

type inspection struct {
	profile  mysession.Profile
	identity mysession.Identity
}

// Inspect asks only the first time that it meets a connection of a driver that it knows.
func (c *hostConn) Inspect(ctx context.Context) (mysession.Profile, mysession.Identity, error) {
	if c.wire == nil {
		return mysession.Inspect(ctx, c)
	}
	key := weak.Make(c.wire.socket)
	known, _ := inspected.Load(key)
	if known, ok := known.(inspection); ok {
		return known.profile, known.identity, nil
	}
	profile, identity, err := mysession.Inspect(ctx, c)
	if err == nil {
		inspected.Store(key, inspection{profile, identity})
		runtime.AddCleanup(c.wire.socket, inspected.Delete, any(key))
	}
	return profile, identity, err
}

var errNoConnector = errors.New("there is no way to open a second connection")

// connectBeside opens connections as a pool does, but outside it: all of the pool's may be in use, by the very statement that is to be stopped.
func connectBeside(db *sql.DB) func(context.Context) (mysession.Link, error) {
	return func(ctx context.Context) (mysession.Link, error) {
		connector := private.Field[driver.Connector](db, "connector")
		if connector == nil {
			return nil, errNoConnector
		}
		conn, err := (*connector).Connect(ctx)
		if err != nil {
			return nil, err
		}
		c, err := newHostConn(conn)
		if err != nil {
			return nil, errors.Join(err, conn.Close())
		}
		return &c, nil
	}
}
