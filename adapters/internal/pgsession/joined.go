package pgsession

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/pgdialect"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// joined is a [Session] in an application's transaction. It has no choice of server, and no second connection.
type joined struct{ *Session }

// Join returns the session of an application's transaction. The link's Close must leave that open.
func Join(link Link) (sqlconn.JoinedDriver, sqlconn.Dialect) {
	j := &joined{New(link, Options{Borrowed: true})}
	return j, &j.dialect
}

func (*joined) Enter(c *sqlconn.Conn) (adapters.BeginRequest, []sqlconn.Step, error) {
	return pgdialect.Enter(c)
}

func (*joined) Stale() bool                             { return false }
func (*joined) Ping(*sqlconn.Conn, time.Duration) error { return nil }

// AwaitsLock cannot tell, so the server's limit on each single wait is the only one.
func (*joined) AwaitsLock(ctx context.Context, _ bool) bool {
	<-ctx.Done()
	return false
}

// Cancellable is true even without a cancel request: a statement had better run to its end than cost the connection.
func (*joined) Cancellable() bool { return true }

func (j *joined) Cancel(ctx context.Context) bool {
	return !j.Session.Cancellable() || j.Session.Cancel(ctx)
}
