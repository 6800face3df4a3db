// Package pgsession runs a PostgreSQL session over any driver's connection: its
// settings and transactions, and the detection of poolers, standbys and lock waits.
//
// A driver implements [Link], and gives [Database] a function that opens a [Session].
// The package imports no driver. Its invariants:
//
//   - Nothing outlasts a transaction in a session that others may use, which is
//     one that is borrowed from an application's pool or has a pooler in its way.
//   - A session is used only after its [Placement] has admitted its server. A shared
//     session may move to another server, so it asks again in each transaction.
//   - A commit that may have stopped waiting for a synchronous standby is never
//     reported as a success, provided that the driver passes on the server's notices.
package pgsession

import (
	"context"
	"net"
	"time"

	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
)

// Database describes PostgreSQL to the shared store. Its pool has the given limits, and gets its connections from open.
func Database(opts sqlconn.PoolOptions, open func(context.Context) (*Session, error)) sqlstore.Database {
	opts.Open = func(ctx context.Context) (sqlconn.Driver, sqlconn.Dialect, error) {
		s, err := open(ctx)
		if err != nil {
			return nil, nil, err
		}
		return s, &s.dialect, nil
	}
	db := pgdialect.Database(sqlconn.NewPool(opts))
	deployment := new(prober)
	db.Probe, db.EndSession, db.WatchCommit, db.Lend = deployment.probe, deployment.endSession, watchCommit, lend
	return db
}

// Link is a driver's connection to a server or a pooler.
type Link interface {
	pgdialect.DriverErrors
	// Runner runs statements.
	Runner() sqlconn.Runner
	// Wire returns nil if the driver gives no access to the protocol.
	Wire() Wire
	// MayBeDead reports, without a round trip, that there is reason to doubt a connection that has been idle for so long.
	MayBeDead(idle time.Duration) bool
	// Sever closes the socket. Any goroutine may call it, also during a statement.
	Sever()
	// Close ends the connection, or returns it to its pool if it is clean.
	Close(clean bool)
}

// Wire is the part of PostgreSQL's protocol that database/sql does not expose. Without it, a session
// assumes that a pooler is in the way, and can stop a statement only at the cost of the connection.
type Wire interface {
	// Socket returns the network connection.
	Socket() net.Conn
	// ProcessID returns the ID that the other end announced at the start. A pooler makes one up.
	ProcessID() int64
	// Cancel sends the protocol's cancel request, which takes none of the
	// server's connection slots, and waits until the server has acted on it.
	Cancel(ctx context.Context) error
	// UseSimpleProtocol has a query without arguments sent as one message, until restore is called.
	UseSimpleProtocol() (restore func())
	// LastError returns the message of the server's latest error, if the driver may have dropped it.
	LastError() string
}

// Options tell a [Session] where its connection comes from.
type Options struct {
	Placement Placement
	// Connect opens a second connection to the same server, from which to see whether this one waits for a lock.
	Connect func(context.Context) (Link, error)
	// Borrowed means that the connection belongs to an application's pool.
	Borrowed bool
	// Pooled means that a pooler is in the way, whether or not it shows.
	Pooled bool
	// PingTimeout is how long a doubted connection has to answer. Zero leaves that to the call's context.
	PingTimeout time.Duration
}
