package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/private"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// The engine looks for these methods on behalf of Lend and Join.

// TxTypes lists the types of the transactions that the store can lend and join.
func (*Store) TxTypes() []reflect.Type { return []reflect.Type{reflect.TypeFor[*sql.Tx]()} }

// LendTx calls use with a value of one of TxTypes, which stands for the transaction.
func (t *tx) LendTx(ctx context.Context, _ reflect.Type, lockTimeout time.Duration, use func(any)) error {
	if err := t.beforeSQL(ctx); err != nil {
		return err
	}
	defer t.tables.lend()()
	return t.lease.LendTx(ctx, lockTimeout, func(lent *sql.Tx) { use(lent) })
}

// Doubt returns an error if the application's SQL may have committed the transaction, so that its rollback has not undone it.
func (t *tx) Doubt() error { return t.lease.Doubt() }

// joinedTx is a savepoint in an application's transaction.
type joinedTx struct{ *tx }

// Join sets a savepoint in an application's transaction, which is of one of TxTypes. It uses neither pool.
func (s *Store) Join(ctx context.Context, outer any, lockTimeout time.Duration) (adapters.Tx, adapters.BeginRequest, error) {
	sqlTx, _ := outer.(*sql.Tx)
	if private.IsBlank(sqlTx) {
		return nil, adapters.BeginRequest{}, fmt.Errorf("%w: the transaction was never begun", contracts.ErrInvalid)
	}
	driver, dialect := s.db.Join(sqlTx)
	c, kind, err := sqlconn.Join(ctx, sqlconn.Call{LockTimeout: lockTimeout}, driver, dialect)
	if err != nil {
		return nil, kind, unjoinable(ctx, err)
	}
	c.LeaveLocksTo(func(fresh sqlconn.SessionLocks) (sqlconn.SessionLocks, error) { return adoptLocks(sqlTx, fresh) })
	t := s.newTx(c, lockTimeout)
	t.tables.lend() // for good: the application's SQL has run, and may run at any time
	return joinedTx{t}, kind, nil
}

// unjoinable blames the transaction, which may be aborted or another database's, for a failure that has no other cause.
func unjoinable(ctx context.Context, err error) error {
	causes := []error{ctx.Err(), contracts.ErrInvalid, contracts.ErrUnavailable, contracts.ErrLockTimeout, contracts.ErrCorrupt}
	if slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) }) {
		return err
	}
	return fmt.Errorf("%w: the transaction cannot be joined: %w", contracts.ErrInvalid, err)
}

// Prepare prepares a collection as the application's transaction sees it. Other sessions will read its table again.
func (t joinedTx) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	run := func(ctx context.Context, n needs, work func(*sqlconn.Conn) error) error {
		if n.writes && !t.store.db.Dialect.Traits().TransactionalDDL {
			return fmt.Errorf("%w: to create or change a table would commit the application's transaction; call For before Join", contracts.ErrNotSupported)
		}
		return t.call(ctx, n.Call, mayLock, work)
	}
	return t.store.prepare(ctx, req, run, t.store.catalogue.epoch.Load()-1)
}

func (t joinedTx) Commit(ctx context.Context) error {
	defer t.lease.End()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sqlconn.JoinTimeout)
	defer cancel()
	return t.control(ctx, (*sqlconn.Conn).Commit)
}
