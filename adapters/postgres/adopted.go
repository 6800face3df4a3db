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
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// adopted takes connections from an application's pool.
type adopted struct {
	db *sql.DB
	pgsession.PreferPrimary
	// unpooled means that the latest session had no pooler in its way, so the driver may keep its prepared statements.
	unpooled atomic.Bool
}

func (a *adopted) Admits(rank pgsession.Rank, pooled bool) bool {
	a.unpooled.Store(!pooled)
	return a.PreferPrimary.Admits(rank, pooled)
}

func (a *adopted) connect(ctx context.Context) (sqlconn.Backend, error) {
	if a.db == nil {
		return nil, fmt.Errorf("%w: postgres.FromDB needs a database, not nil", contracts.ErrInvalid)
	}
	b, err := a.borrow(ctx, a.unpooled.Load())
	if err != nil {
		return nil, err
	}
	_, isPQ := a.db.Driver().(*pq.Driver)
	s := pgsession.New(b, pgsession.Options{
		Placement: a, Borrowed: true, Scripts: isPQ,
		Connect: func(ctx context.Context) (pgsession.Link, error) { return a.borrow(ctx, false) },
	})
	if b.inner != nil {
		b.detach = b.inner.attach(s.Notice)
	}
	return s, nil
}

// borrowed is a line from an application's pool. database/sql lends a driver's
// connection only for the length of a callback, so a goroutine waits inside one.
type borrowed struct {
	link
	detach   func() bool // nil unless inner is attached
	verdict  chan error
	returned chan struct{}
}

func (a *adopted) borrow(ctx context.Context, mayPrepare bool) (*borrowed, error) {
	b := &borrowed{verdict: make(chan error, 1), returned: make(chan struct{})}
	lent := make(chan error, 1)
	go b.hold(ctx, a.db, mayPrepare, lent)
	select {
	case err := <-lent:
		if err != nil {
			return nil, err
		}
		return b, nil
	case <-ctx.Done(): // the driver may ignore ctx while it connects
		b.verdict <- nil
		return nil, ctx.Err()
	}
}

func (b *borrowed) hold(ctx context.Context, db *sql.DB, mayPrepare bool, lent chan<- error) {
	defer close(b.returned)
	conn, err := db.Conn(ctx)
	if err != nil {
		lent <- unreachable(err)
		return
	}
	defer func() { _ = conn.Close() }() // fails only if Raw has discarded it
	_ = conn.Raw(func(raw any) (err error) {
		if b.inner = nativeOf(raw); b.inner != nil && !mayPrepare {
			defer b.inner.useUnnamedStatements()()
		}
		b.conn, err = asDriver(raw)
		if lent <- err; err != nil {
			return err
		}
		return <-b.verdict
	})
}

// Suspect cannot look at the socket, so it trusts only a line that has just answered.
func (*borrowed) Suspect(idle time.Duration) bool { return idle > 0 }

func (b *borrowed) Sever() {
	if b.inner != nil {
		closeSocket(b.inner.Socket())
	} else if conn, ok := b.conn.(io.Closer); ok {
		_ = conn.Close() // the best that an unknown driver offers
	}
}

func (b *borrowed) Close(clean bool) {
	if b.detach != nil && !b.detach() || !clean {
		defer time.AfterFunc(farewellTimeout, b.Sever).Stop()
		if b.inner != nil {
			b.inner.end()
		}
		b.verdict <- driver.ErrBadConn
	} else {
		b.verdict <- nil
	}
	<-b.returned
}
