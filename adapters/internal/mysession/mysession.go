// Package mysession runs a MySQL or MariaDB session over a driver's connection: its
// settings, its statements, and the way to stop one or to see that it waits for a lock.
//
// A driver implements [Link], and gives [Database] a function that opens a [Session].
// The package imports no driver. Its invariants:
//
//   - The adapter's statements run under [Profile.Settings], whatever the server's defaults are.
//   - A statement that has arguments is never taken for several: it is prepared, or has them in hexadecimal.
//   - A statement that is too large for the server is refused before any of it is sent.
//   - A KILL names a session only together with the run of the server that gave it its number,
//     and has been answered before that session is given its next statement.
package mysession

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters/internal/mydialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/capabilities"
)

// Database describes MySQL to the shared store. Its pool has the given limits, and gets its connections from open.
func Database(opts sqlconn.PoolOptions, open func(context.Context) (*Session, error)) sqlstore.Database {
	dialect := mydialect.New()
	opts.Open = func(ctx context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
		s, err := open(ctx)
		if err != nil {
			return nil, nil, err
		}
		dialect.Learn(s.profile.Server)
		return s, &s.dialect, nil
	}
	pool := sqlconn.NewPool(opts)
	probe := func(c *sqlconn.Conn) (capabilities.Report, error) { return probe(c, dialect) }
	return sqlstore.Database{Dialect: dialect, Readers: pool, Writers: pool, Probe: probe, Lend: lend, EndSession: endSession, WatchCommit: watchCommit}
}

// Link is a driver's connection to a server.
type Link interface {
	mydialect.DriverErrors
	// Conn runs statements. If it can prepare none, it says [contracts.ErrNotSupported], and is given the arguments directly.
	Conn() sqldriver.Conn
	// MayBeDead reports, without a round trip, that there is reason to doubt a connection that has been idle for so long.
	MayBeDead(idle time.Duration) bool
	// Sever closes the socket. Any goroutine may call it, also during a statement.
	Sever()
	// Close ends the connection, or returns it to its pool if it is clean.
	Close(clean bool)
}

// Options tell a [Session] where its connection comes from.
type Options struct {
	// Connect opens a second connection to the same server, as the same user, from which to watch and stop this one's statements.
	// That connection's settings may be changed, and it is then not closed as clean.
	Connect func(context.Context) (Link, error)
	// Statements is the most statements that stay prepared. Nil stands for the default.
	Statements *int
	// Placement is nil unless the server is one of several.
	Placement Placement
	// Admit, if not nil, may refuse an application's transaction that is on a Galera node.
	Admit func(context.Context, Link) error
}
