package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/pgsession"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/postgres/internal/wire"
	"github.com/repokit/repokit/contracts"
)

// borrower takes connections from an application's pool.
type borrower struct {
	db *sql.DB
	pgsession.PreferPrimary
	// direct means that the latest session had no pooler in its way, so the driver may keep its prepared statements.
	direct atomic.Bool
}

// Admits implements [pgsession.Placement].
func (p *borrower) Admits(rank pgsession.Rank, pooled bool) bool {
	p.direct.Store(!pooled)
	return p.PreferPrimary.Admits(rank, pooled)
}

func (p *borrower) connect(ctx context.Context) (*pgsession.Session, error) {
	if p.db == nil {
		return nil, fmt.Errorf("%w: postgres.FromDB needs a database, not nil", contracts.ErrInvalid)
	}
	b, err := p.borrow(ctx, p.direct.Load())
	if err != nil {
		return nil, err
	}
	s := pgsession.New(b, pgsession.Options{
		Placement: p, Borrowed: true,
		Connect: func(ctx context.Context) (pgsession.Link, error) { return p.borrow(ctx, false) },
	})
	if b.wire != nil {
		b.detach = b.wire.Attach(s.Notice)
	}
	return s, nil
}

// borrowedConn is a connection from an application's pool. database/sql lends a driver's
// connection only for the length of a callback, so a goroutine waits inside one.
type borrowedConn struct {
	driverConn
	detach   func() bool   // undoes wire.Attach, if that was called
	release  chan error    // what the callback is to return: nil, or driver.ErrBadConn to have the connection closed
	returned chan struct{} // closed once the pool has the connection back
}

func (p *borrower) borrow(ctx context.Context, mayPrepare bool) (*borrowedConn, error) {
	b := &borrowedConn{release: make(chan error, 1), returned: make(chan struct{})}
	lent := make(chan error, 1)
	go b.hold(ctx, p.db, mayPrepare, lent)
	select {
	case err := <-lent:
		if err != nil {
			return nil, err
		}
		return b, nil
	case <-ctx.Done(): // the driver may ignore ctx while it connects
		b.release <- nil
		return nil, ctx.Err()
	}
}

// hold takes a connection, reports that on lent, and keeps it until it is released.
func (b *borrowedConn) hold(ctx context.Context, db *sql.DB, mayPrepare bool, lent chan<- error) {
	defer close(b.returned)
	conn, err := db.Conn(ctx)
	if err != nil {
		lent <- unreachable(err)
		return
	}
	defer func() { _ = conn.Close() }() // fails only if Raw has discarded it
	joins := sqldriver.JoinCommands     // pgx prepares a query, which must then be a single statement
	if _, isPQ := db.Driver().(*pq.Driver); isPQ {
		joins = sqldriver.JoinOneQuery
	}
	_ = conn.Raw(func(raw any) (err error) {
		b.driverConn, err = newDriverConn(raw, joins)
		if b.wire != nil && !mayPrepare {
			defer b.wire.UseUnnamedStatements()()
		}
		if lent <- err; err != nil {
			return err
		}
		return <-b.release
	})
}

// MayBeDead cannot look at the socket, so it trusts only a connection that has just answered.
func (*borrowedConn) MayBeDead(idle time.Duration) bool { return idle > 0 }

func (b *borrowedConn) Sever() {
	if b.wire != nil {
		wire.CloseSocket(b.wire.Socket())
	} else if conn, ok := b.runner.Conn.(io.Closer); ok {
		_ = conn.Close() // the best that an unknown driver offers
	}
}

func (b *borrowedConn) Close(clean bool) {
	if b.detach != nil && !b.detach() || !clean {
		defer time.AfterFunc(farewellTimeout, b.Sever).Stop()
		if b.wire != nil {
			b.wire.Terminate()
		}
		b.release <- driver.ErrBadConn
	} else {
		b.release <- nil
	}
	<-b.returned
}
