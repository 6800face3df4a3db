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

// Database describes PostgreSQL to the shared store, given a pool whose Open returns a [Session].
func Database(opts sqlconn.PoolOptions) sqlstore.Database {
	db := pgdialect.Database(sqlconn.NewPool(opts))
	db.Probe, db.Lend = new(prober).probe, lend
	return db
}

// Link is a driver's connection to a server or a pooler.
type Link interface {
	// Driver runs statements.
	Driver() sqlconn.Driver
	// Wire returns nil if the driver gives no access to the protocol.
	Wire() Wire
	// ServerError reads an error, if the server sent it.
	ServerError(err error) (pgdialect.ServerError, bool)
	// RefusedArguments reports whether an error that the server did not send is the
	// driver's refusal of a statement's arguments. Any other means that the connection is lost.
	RefusedArguments(err error) bool
	// Suspect reports, without a round trip, that the connection may be dead.
	Suspect(idle time.Duration) bool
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
	// Scripts means that the driver takes several statements in one query.
	Scripts bool
}
