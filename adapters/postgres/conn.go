package postgres

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/postgres/internal/wire"
	"github.com/repokit/repokit/contracts"
)

// farewellTimeout bounds a message that nobody waits for: a goodbye, or a cancel request.
const farewellTimeout = 2 * time.Second

// driverConn is what a dialedConn and a borrowedConn have in common.
type driverConn struct {
	runner sqldriver.Runner
	wire   wire.Conn // nil for a driver that the adapter does not know
}

func newDriverConn(conn any, joins sqldriver.Joining) (driverConn, error) {
	usable, ok := conn.(sqldriver.Conn)
	if !ok {
		return driverConn{}, fmt.Errorf("%w: the driver %T does not take contexts", contracts.ErrNotSupported, conn)
	}
	c := driverConn{sqldriver.Runner{Conn: usable, Joins: joins}, wire.Of(conn)}
	c.runner.Progress, _ = c.wire.(sqldriver.Progress)
	return c, nil
}

func (c *driverConn) Runner() sqlconn.Runner { return &c.runner }
func (c *driverConn) Wire() pgsession.Wire   { return c.wire }

func (*driverConn) ServerError(err error) (pgdialect.ServerError, bool) { return wire.ServerError(err) }

// RefusedArguments knows lib/pq's refusal by its text, and so also where the connection could not be unwrapped.
func (c *driverConn) RefusedArguments(err error) bool {
	return strings.HasPrefix(err.Error(), "pq: got ") || c.wire != nil && c.wire.RefusedArguments(err)
}

// unreachable classifies the error of a failed attempt to connect.
func unreachable(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		err = sqlconn.ErrLost
	}
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
}
