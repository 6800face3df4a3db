package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"io"
	"time"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// adopted takes connections from an application's pool.
type adopted struct{ db *sql.DB }

func (a adopted) connect(ctx context.Context) (sqlconn.Backend, error) {
	if a.db == nil {
		return nil, fmt.Errorf("%w: postgres.FromDB needs a database, not nil", contracts.ErrInvalid)
	}
	l, err := a.borrow(ctx)
	if err != nil {
		return nil, err
	}
	_, native := a.db.Driver().(*pq.Driver)
	return &session{line: l, sideLine: a.borrow, stateless: true, foreign: !native}, nil
}

// borrowed is a line from an application's pool. database/sql lends a driver's
// connection only for the length of a callback, so a goroutine waits inside one.
type borrowed struct {
	conn     sqlconn.Driver
	verdict  chan error
	returned chan struct{}
}

func (a adopted) borrow(ctx context.Context) (line, error) {
	b := &borrowed{verdict: make(chan error, 1), returned: make(chan struct{})}
	lent := make(chan error, 1)
	go b.hold(ctx, a.db, lent)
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

func (b *borrowed) hold(ctx context.Context, db *sql.DB, lent chan<- error) {
	defer close(b.returned)
	conn, err := db.Conn(ctx)
	if err != nil {
		lent <- unreachable(err)
		return
	}
	defer func() { _ = conn.Close() }() // fails only if Raw has discarded it
	_ = conn.Raw(func(raw any) (err error) {
		b.conn, err = asDriver(raw)
		if lent <- err; err != nil {
			return err
		}
		return <-b.verdict
	})
}

func (b *borrowed) driver() sqlconn.Driver { return b.conn }

// suspect cannot look at the socket, so it trusts only a line that has just answered.
func (*borrowed) suspect(idle time.Duration) bool { return idle > 0 }

func (b *borrowed) sever() {
	if conn, ok := b.conn.(io.Closer); ok {
		_ = conn.Close() // lib/pq allows this during a statement
	}
}

func (b *borrowed) hangUp(clean bool) {
	if !clean {
		b.verdict <- driver.ErrBadConn
	} else {
		b.verdict <- nil
	}
	<-b.returned
}
