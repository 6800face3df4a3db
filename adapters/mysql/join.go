package mysql

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"sync"

	"github.com/repokit/repokit/adapters/internal/mysession"
	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

// joinedConn is the [mysession.TxLink] of an application's transaction. Its statements go straight to the driver,
// while database/sql is held off. That could otherwise give the connection to its next user with the adapter's settings.
type joinedConn struct {
	hostConn
	tx *sql.Tx
	// lender is nil unless the transaction is a store's own, which Lend has lent.
	lender *sqlconn.Conn
	// direct is false if the statements have to go through database/sql after all.
	direct bool

	mu   sync.Mutex
	give func() // nil unless the transaction is taken
}

var errTxDone = fmt.Errorf("%w: %w", contracts.ErrInvalid, sql.ErrTxDone)

type admitFunc = func(context.Context, mysession.Link) error

func join(tx *sql.Tx, admit admitFunc) (sqlconn.JoinedDriver, sqlconn.Dialect) {
	c, scope := &joinedConn{tx: tx}, ""
	db, _ := private.Any(tx, "db").(*sql.DB)
	private.WithConn(tx, func(conn any) {
		if c.lender = sqllend.Lender(conn); c.lender != nil { // the session has another user of the adapter's
			db, admit, scope = nil, nil, rand.Text()
		}
		var err error
		c.hostConn, err = newHostConn(conn)
		c.direct = err == nil
	})
	if !c.direct {
		c.conn = sqldriver.NewTxRunner(tx, sqldriver.JoinNothing, nil).Conn
	}
	return mysession.Join(c, scope, mysession.Options{Connect: connectBeside(db), Admit: admit})
}

// Inspect asks nothing through a lent transaction, which any question that the server refuses would make fail.
func (c *joinedConn) Inspect(ctx context.Context) (mysession.Profile, mysession.Identity, error) {
	if c.lender != nil {
		return mysession.Recall(c.lender)
	}
	return c.hostConn.Inspect(ctx)
}

// Status takes a lent transaction to be open, since its lender refuses every statement once it is not.
func (c *joinedConn) Status() mysession.Status {
	if c.lender != nil {
		return mysession.Status{Known: true, Open: true, ReadOnly: c.lender.ReadOnly()}
	}
	return c.hostConn.Status()
}

func (c *joinedConn) Take() error {
	if !c.direct {
		return nil
	}
	_, release := private.HoldConn(c.tx)
	if release == nil {
		return errTxDone
	}
	undo := c.wire.override()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.give = func() {
		undo()
		release()
	}
	return nil
}

func (c *joinedConn) Give() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.give != nil {
		c.give()
		c.give = nil
	}
}

// Sever spares a connection that is not taken, which may serve another transaction by now.
func (c *joinedConn) Sever() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.give != nil && c.wire != nil {
		c.hostConn.Sever()
	}
}

func (c *joinedConn) RollBack() { _ = c.tx.Rollback() } // it may have ended, or lost its connection
func (*joinedConn) Close(bool)  {}
