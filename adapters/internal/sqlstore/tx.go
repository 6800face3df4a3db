package sqlstore

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/contracts"
)

type tx struct {
	store       *Store
	lease       sqllend.Lease
	lockTimeout time.Duration
	tables      txCatalogue
	unlocked    unlockedRows
	isolation   isolation
	early       []NameLock // the names that were locked before the snapshot
	hasNames    bool       // it has locked one
	holdsRows   bool       // a statement of the store's may have locked a row
}

var _ interface {
	adapters.Querier
	adapters.SQLLender
} = (*tx)(nil)

// Begin implements [adapters.Transactor].
func (s *Store) Begin(ctx context.Context, req adapters.BeginRequest) (adapters.Tx, error) {
	pool := s.db.Writers
	if req.ReadOnly {
		pool = s.db.Readers
	}
	req, isolation := firstLevel(s.db.Dialect.Traits(), req)
	c, err := pool.Acquire(ctx, sqlconn.Call{LockTimeout: req.LockTimeout}, func(c *sqlconn.Conn) error { return c.Begin(req) })
	if err != nil {
		return nil, err
	}
	t := s.newTx(c, req.LockTimeout)
	t.isolation = isolation
	return t, nil
}

// newTx takes over a connection whose transaction is open.
func (s *Store) newTx(c *sqlconn.Conn, lockTimeout time.Duration) *tx {
	return &tx{
		store: s, lease: sqllend.Lease{Conn: c, NewSession: s.db.Lend, TriggerAdded: s.triggerAdded}, lockTimeout: lockTimeout,
		tables: txCatalogue{shared: &s.catalogue, readOnly: c.ReadOnly()},
	}
}

// call runs a read or a write, under its own lock timeout.
func (t *tx) call(ctx context.Context, call sqlconn.Call, p purpose, work func(*sqlconn.Conn) error) error {
	err := t.lease.Do(ctx, call, func(c *sqlconn.Conn) error {
		if err := c.LimitLockWait(); err != nil {
			return err
		}
		defer c.KeepSavepoints(c.Savepoints())
		return t.isolation.run(c, p, work)
	})
	if err != nil && !t.store.noteChange(err) && call.Locks && t.mayBeMisdescribed(err) {
		t.store.catalogue.outdate()
	}
	return err
}

// mayBeMisdescribed reports whether a call that locks may have failed because
// a foreign key has been added, or a privilege revoked, since its table was described.
func (t *tx) mayBeMisdescribed(err error) bool {
	if errors.Is(err, contracts.ErrDeadlock) {
		return !errors.Is(err, ErrCycle) && !t.PicksVictim()
	}
	return errors.Is(err, contracts.ErrUnavailable) && !errors.Is(err, sqlconn.ErrLost)
}

// PicksVictim tells the engine that a deadlock may have been no fault of this transaction's.
func (t *tx) PicksVictim() bool { return t.store.db.Dialect.Traits().PicksVictim }

// replayVictim has a read that may start over do so after a deadlock. It has waited in order, so the fault is another's.
func (t *tx) replayVictim(err error, mayReplay bool) error {
	if mayReplay && errors.Is(err, contracts.ErrDeadlock) && t.PicksVictim() {
		return adapters.ErrReplay
	}
	return err
}

func (t *tx) control(ctx context.Context, work func(*sqlconn.Conn) error) error {
	return t.lease.Do(ctx, sqlconn.Call{LockTimeout: t.lockTimeout}, work)
}

func (t *tx) Get(ctx context.Context, req adapters.GetRequest) error {
	p := readsOrLocks(req.Lock)
	if len(req.Names) > 0 {
		p = onlyNames
	}
	err := t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout, Locks: req.Lock && !req.Queue, OnlyLocks: true}, p, func(c *sqlconn.Conn) error {
		if p == onlyNames {
			return t.lockNames(c, &req)
		}
		t.holdsRows = t.holdsRows || req.Lock && len(req.Keys) > 0
		return t.session(c).get(&req)
	})
	return t.replayVictim(err, req.MayReplay)
}

func (t *tx) Scan(ctx context.Context, req adapters.ScanRequest) error {
	return t.Query(ctx, scanQuery(req))
}

func (t *tx) Query(ctx context.Context, req adapters.QueryRequest) error {
	call := sqlconn.Call{LockTimeout: req.LockTimeout, Locks: req.Lock && !req.SkipLocked, OnlyLocks: true}
	err := t.call(ctx, call, readsOrLocks(req.Lock), func(c *sqlconn.Conn) error {
		t.holdsRows = t.holdsRows || req.Lock
		return t.session(c).query(&req)
	})
	return t.replayVictim(err, req.MayReplay)
}

func (t *tx) Count(ctx context.Context, req adapters.QueryRequest) (n int, err error) {
	err = t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout}, onlyReads, func(c *sqlconn.Conn) (err error) {
		n, err = t.session(c).count(&req)
		return err
	})
	return n, err
}

func (t *tx) Write(ctx context.Context, req adapters.WriteRequest) error {
	return t.write(ctx, req, false)
}

func (t *tx) write(ctx context.Context, req adapters.WriteRequest, inline bool) error {
	return t.call(ctx, sqlconn.Call{LockTimeout: req.LockTimeout, Locks: true}, mayLock, func(c *sqlconn.Conn) error {
		t.holdsRows = true
		if err := t.session(c).lockOverwritten(&req); err != nil {
			return err
		}
		err := (&writer{executor: executor{session: t.session(c), req: &req, inline: inline}}).write()
		if err != nil {
			c.Abort(err) // some operations may be applied and others not
		}
		return err
	})
}

func (t *tx) SQL(ctx context.Context, req adapters.SQLRequest) error {
	if err := t.beforeSQL(ctx); err != nil {
		return err
	}
	defer t.tables.lend()()
	return t.lease.Lend(ctx, req)
}

func (t *tx) Savepoint(ctx context.Context) error {
	return t.control(ctx, func(c *sqlconn.Conn) error {
		if err := t.isolation.anchor(c); err != nil {
			return err
		}
		return c.Savepoint()
	})
}

func (t *tx) Release(ctx context.Context) error {
	return t.control(ctx, (*sqlconn.Conn).ReleaseSavepoint)
}

func (t *tx) RollbackTo(ctx context.Context) error {
	t.tables.forget()
	return t.control(ctx, (*sqlconn.Conn).RollbackToSavepoint)
}

// BeginAgain frees all locks and keeps the connection. The engine looks for this method when a read gives way.
func (t *tx) BeginAgain(ctx context.Context, req adapters.BeginRequest) error {
	t.tables.forget()
	return t.control(ctx, func(c *sqlconn.Conn) error { return c.BeginAgain(req) })
}

func (t *tx) Commit(ctx context.Context) error {
	defer t.lease.End()
	return t.store.commitFailed(t.lease.Conn, t.control(ctx, (*sqlconn.Conn).Commit))
}

func (t *tx) Rollback() { t.lease.End() }

func (t *tx) session(c *sqlconn.Conn) session {
	return session{db: &t.store.db, conn: c, tables: &t.tables, unlocked: &t.unlocked, first: !t.isolation.used, hasNames: t.hasNames}
}
