package wire

import (
	"bufio"
	"database/sql/driver"
	"net"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/private"
)

// pqConn is a connection of lib/pq, which exports none of these. The pointers lead into it.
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

func ofPQ(conn any) Conn {
	if !isType(conn, "github.com/lib/pq", "conn") {
		return nil
	}
	c := &pqConn{
		net: private.Field[net.Conn](conn, "c"), reader: private.Field[*bufio.Reader](conn, "buf"),
		dialer: private.Field[pq.Dialer](conn, "dialer"), config: private.Field[pq.Config](conn, "cfg"),
		id: private.Field[int](conn, "pid"), secret: private.Field[[]byte](conn, "secretKey"),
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

// Completed counts the statements that have succeeded since Attach.
func (c *pqConn) Completed() int { return c.errors.completed }

// lib/pq needs none of these: closing ends its session, it names only the statements that it is
// told to prepare, and it sends a query without arguments as one message.

func (*pqConn) Terminate()                   {}
func (*pqConn) UseUnnamedStatements() func() { return func() {} }
func (*pqConn) UseSimpleProtocol() func()    { return func() {} }

// RefusedArguments has nothing to add to the text of lib/pq's error, which needs no connection to read.
func (*pqConn) RefusedArguments(error) bool { return false }

// Attach also puts an errorReader between the driver and its socket.
func (c *pqConn) Attach(notice func(routine string)) (detach func() bool) {
	before := pq.NoticeHandler(c.conn)
	pq.SetNoticeHandler(c.conn, func(n *pq.Error) {
		notice(n.Routine)
		if before != nil {
			before(n)
		}
	})
	c.errors.source = *c.reader
	*c.reader = bufio.NewReader(&c.errors)
	return func() bool {
		drained := (*c.reader).Buffered() == 0 && c.errors.betweenMessages()
		*c.reader = c.errors.source
		pq.SetNoticeHandler(c.conn, before)
		return drained
	}
}
