package sqlconn

import (
	"context"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A joined connection works in a transaction that an application has begun and will end. What it
// calls its transaction is a savepoint in that one: Commit releases it, and Rollback goes back to it.

const (
	joinSavepoint = "SAVEPOINT repokit_join"
	// JoinTimeout is how long a server may take over a step with that savepoint. No caller's
	// context ends such a step, because to interrupt it would abort the application's transaction.
	JoinTimeout = 5 * time.Second
)

var errNotOurs = fmt.Errorf("%w: the application's transaction cannot be begun again", contracts.ErrInvalid)

// JoinedDriver is a [Driver] over an application's transaction. Its Close leaves that open, and
// it never stops a statement in a way that ends it. Only a server that no longer answers is cut off.
type JoinedDriver interface {
	Driver
	// Enter readies the session for the adapter's statements, and tells what kind of transaction it is
	// in. It runs after the savepoint. A rollback to that must take back what it has changed, and so must restore.
	Enter(c *Conn) (kind adapters.BeginRequest, restore []Step, err error)
}

type joined struct{ restore []Step }

// Join sets a savepoint in an application's transaction, and returns a connection that belongs
// to no other pool, with the kind of the transaction. After a nil error the caller must release it.
func Join(ctx context.Context, call Call, d JoinedDriver, dialect Dialect) (_ *Conn, kind adapters.BeginRequest, err error) {
	if dialect.AfterFailure() == TxNone { // a savepoint would begin another, and its release commit that
		return nil, kind, fmt.Errorf("%w: the database has rolled the transaction back", contracts.ErrInvalid)
	}
	c := newConn(NewPool(PoolOptions{}), d, dialect)
	c.holder = ctx
	if err := c.doDetached(JoinTimeout, func(c *Conn) error { return c.Run(joinSavepoint) }); err != nil {
		c.Release()
		return nil, kind, err
	}
	c.tx = transaction{open: true, joined: new(joined)}
	_, err = c.start(ctx, call, func(c *Conn) (err error) {
		kind, c.tx.joined.restore, err = d.Enter(c)
		c.tx.readOnly = kind.ReadOnly
		return err
	})
	if err != nil {
		return nil, kind, err
	}
	return c, kind, nil
}

// Joined reports whether the open transaction is a savepoint in an application's.
func (c *Conn) Joined() bool { return c.tx.joined != nil }

// leave hands the work over to the application's transaction. Its call should end only after [JoinTimeout].
func (c *Conn) leave() error {
	_, err := c.Batch(append(c.tx.joined.restore, Command("RELEASE "+joinSavepoint))...)
	if err == nil {
		c.tx = transaction{}
	}
	return err
}

// undoJoined tries whatever state the connection seems to be in, since it cannot be dropped instead.
// If the database refuses, the application's transaction has ended or is aborted, and stores nothing.
func (c *Conn) undoJoined() {
	c.tx, c.health = transaction{}, retired
	_ = c.doDetached(JoinTimeout, func(c *Conn) error {
		_, err := c.Batch(Command("ROLLBACK TO "+joinSavepoint), Command("RELEASE "+joinSavepoint))
		return err
	})
}
