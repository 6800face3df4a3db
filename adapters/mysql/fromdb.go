package mysql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/contracts"
)

// FromDB returns an adapter over a pool that the application has opened with go-sql-driver/mysql, bare or
// wrapped, and with any options. Each call borrows a connection, and gives it back with the settings that it had.
// Closing the store leaves db open. To stop a statement, the adapter briefly opens one connection beyond the pool's limit.
func FromDB(db *sql.DB) adapters.Adapter {
	opts := mysession.Options{Connect: connectBeside(db)}
	return sqlstore.New(database(sqlconn.PoolOptions{}, nil, func(ctx context.Context) (s *mysession.Session, err error) {
		if db == nil {
			return nil, fmt.Errorf("%w: mysql.FromDB needs a database, not nil", contracts.ErrInvalid)
		}
		for dead := db.Stats().Idle; ; dead-- {
			if s, err = borrow(ctx, db, opts); !errors.Is(err, errDiedIdle) || dead == 0 {
				return s, err
			}
		}
	}))
}

// database is [mysession.Database] with this driver's way to join a transaction.
func database(opts sqlconn.PoolOptions, admit admitFunc, open func(context.Context) (*mysession.Session, error)) sqlstore.Database {
	db := mysession.Database(opts, open)
	db.Join = func(tx *sql.Tx) (sqlconn.JoinedDriver, sqlconn.Dialect) { return join(tx, admit) }
	return db
}

var errDiedIdle = fmt.Errorf("%w: %w", contracts.ErrUnavailable, sqlconn.ErrLost)

// borrowedConn is the [mysession.HostLink] of a connection from an application's pool.
type borrowedConn struct {
	hostConn
	loan *sqldriver.Loan
}

func borrow(ctx context.Context, db *sql.DB, opts mysession.Options) (*mysession.Session, error) {
	b := new(borrowedConn)
	loan, err := sqldriver.Borrow(ctx, db, sqldriver.Borrower{Unreachable: unreachable, Take: func(conn any) (undo func(), err error) {
		b.hostConn, err = newHostConn(conn)
		return b.wire.override(), err
	}})
	if err != nil {
		return nil, err
	}
	b.loan = loan
	stop := context.AfterFunc(ctx, b.Sever)
	s, err := mysession.Borrow(ctx, b, opts)
	if stop() && err == nil {
		return s, nil
	}
	defer b.Close(false)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case !b.Survived(err):
		return nil, errDiedIdle
	}
	return nil, unreachable(err)
}

// MayBeDead trusts only a connection that has just answered.
func (*borrowedConn) MayBeDead(idle time.Duration) bool { return idle > 0 }

func (b *borrowedConn) Close(clean bool) {
	if !clean {
		defer time.AfterFunc(farewellTimeout, b.Sever).Stop()
	}
	b.loan.Return(clean)
}
