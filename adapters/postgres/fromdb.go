package postgres

import (
	"context"
	"database/sql"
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

// borrowedConn is a connection from an application's pool.
type borrowedConn struct {
	driverConn
	loan   *sqldriver.Loan
	detach func() bool // undoes wire.Attach, if that was called
}

func (p *borrower) borrow(ctx context.Context, mayPrepare bool) (*borrowedConn, error) {
	b, joins := new(borrowedConn), sqldriver.JoinCommands // pgx prepares a query, which must then be a single statement
	if _, isPQ := p.db.Driver().(*pq.Driver); isPQ {
		joins = sqldriver.JoinOneQuery
	}
	loan, err := sqldriver.Borrow(ctx, p.db, sqldriver.Borrower{Unreachable: unreachable, Take: func(conn any) (undo func(), err error) {
		if b.driverConn, err = newDriverConn(conn, joins); b.wire != nil && !mayPrepare {
			undo = b.wire.UseUnnamedStatements()
		}
		return undo, err
	}})
	if err != nil {
		return nil, err
	}
	b.loan = loan
	return b, nil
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
	if clean = (b.detach == nil || b.detach()) && clean; !clean {
		defer time.AfterFunc(farewellTimeout, b.Sever).Stop()
		if b.wire != nil {
			b.wire.Terminate()
		}
	}
	b.loan.Return(clean)
}
