package postgres

import (
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/postgres/internal/wire"
)

// joinedConn is the [pgsession.Link] of an application's transaction. Its
// statements go through database/sql, and the wire serves only to stop one.
type joinedConn struct {
	runner *sqldriver.TxRunner
	wire   wire.Conn // nil for a driver that the adapter does not know
}

func join(tx *sql.Tx) (sqlconn.JoinedDriver, sqlconn.Dialect) {
	c := &joinedConn{runner: sqldriver.NewTxRunner(tx, sqldriver.JoinCommands, nil)}
	private.WithConn(tx, func(conn any) { c.wire = wire.Of(conn) })
	return pgsession.Join(c)
}

func (c *joinedConn) Runner() sqlconn.Runner     { return c.runner }
func (c *joinedConn) Wire() pgsession.Wire       { return c.wire }
func (*joinedConn) MayBeDead(time.Duration) bool { return false }
func (*joinedConn) Close(bool)                   {}

func (*joinedConn) ServerError(err error) (pgdialect.ServerError, bool) { return wire.ServerError(err) }

// RefusedArguments goes by the error alone, and so also covers the refusals of database/sql, such as of a transaction that has ended.
func (*joinedConn) RefusedArguments(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return !network && !errors.Is(err, driver.ErrBadConn) && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF)
}

func (c *joinedConn) Sever() {
	if c.wire != nil {
		wire.CloseSocket(c.wire.Socket())
	}
}
