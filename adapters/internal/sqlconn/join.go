package sqlconn

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A joined connection works in a transaction that an application has begun and will end. What it
// calls its transaction is a savepoint in that one: Commit releases it, and Rollback goes back to it.

// JoinTimeout is how long a server may take over a step with that savepoint. No caller's
// context ends such a step, because to interrupt it would abort the application's transaction.
const JoinTimeout = 5 * time.Second

// joinSavepoints gives each joined connection a name that no other has at the time. One may work inside
// another, and on some databases a savepoint destroys an older one of the same name.
var (
	joinSavepoints = sync.Pool{New: func() any { return new("SAVEPOINT repokit_join" + strconv.FormatInt(joinNames.Add(1), 10)) }}
	joinNames      atomic.Int64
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

// Guest is a [JoinedDriver] for a database on which no rollback takes back a
// setting, and statements go on to commit themselves once their transaction has ended.
type Guest interface {
	// StepOut follows each call. It leaves the session as the application had it, until the next statement.
	StepOut()
	// Abandon ends the application's transaction, in which the work could not be undone, so that its commit fails.
	Abandon()
}

func (c *Conn) stepOut() {
	if c.guest != nil {
		c.guest.StepOut()
	}
}

type joined struct {
	savepoint *string // from joinSavepoints
	restore   []Step
}

// Join sets a savepoint in an application's transaction, and returns a connection that belongs
// to no other pool, with the kind of the transaction. After a nil error the caller must release it.
func Join(ctx context.Context, call Call, d JoinedDriver, dialect Dialect) (_ *Conn, kind adapters.BeginRequest, err error) {
	if dialect.AfterFailure() == TxNone { // a savepoint would begin another, and its release commit that
		return nil, kind, fmt.Errorf("%w: the database has rolled the transaction back", contracts.ErrInvalid)
	}
	c := newConn(NewPool(PoolOptions{}), d, dialect)
	c.holder = ctx
	savepoint, _ := joinSavepoints.Get().(*string)
	if err := c.doDetached(JoinTimeout, func(c *Conn) error { return c.Run(*savepoint) }); err != nil {
		c.Release()
		return nil, kind, err
	}
	c.tx = transaction{open: true, joined: &joined{savepoint: savepoint}}
	_, err = c.start(ctx, call, func(c *Conn) (err error) {
		kind, c.tx.joined.restore, err = d.Enter(c)
		c.tx.readOnly, c.tx.isolation = kind.ReadOnly, kind.Isolation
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
	_, err := c.Batch(append(c.tx.joined.restore, Command("RELEASE "+*c.tx.joined.savepoint))...)
	if err == nil {
		joinSavepoints.Put(c.tx.joined.savepoint)
		c.tx = transaction{}
	}
	return err
}

// undoJoined tries whatever state the connection seems to be in, since it cannot be dropped instead.
// If the database refuses, the application's transaction has ended or is aborted, and stores nothing.
func (c *Conn) undoJoined() {
	savepoint := c.tx.joined.savepoint
	defer joinSavepoints.Put(savepoint)
	c.tx, c.health = transaction{}, retired
	err := c.doDetached(JoinTimeout, func(c *Conn) error {
		if _, err := c.Batch(Command("ROLLBACK TO "+*savepoint), Command("RELEASE "+*savepoint)); err != nil {
			return err
		}
		return c.freeLocks(0)
	})
	if err != nil && c.guest != nil {
		c.guest.Abandon()
	}
}
