package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqllend"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// Database is one database: its dialect, and the way to reach it.
type Database struct {
	Dialect Dialect
	// Readers and Writers may be the same pool.
	Readers, Writers *sqlconn.Pool
	// Probe fills in the adapter's name, its locking and what depends on the deployment.
	Probe func(c *sqlconn.Conn) (capabilities.Report, error)
	// Lend returns the dialect's side of a connection that is lent to an application's own SQL.
	Lend func(*sqlconn.Conn) sqllend.Session
	// Join returns the way to work in an application's transaction. It does no I/O.
	Join func(*sql.Tx) (sqlconn.JoinedDriver, sqlconn.Dialect)
	// EndSession, if not nil, is given a lost connection. It returns the work by which another
	// connection ends that session and no other, if it is idle in a transaction, or nil if there is none.
	EndSession func(lost *sqlconn.Conn) func(*sqlconn.Conn) error
	// WatchCommit, if not nil, returns when its context ends, or the server is not seen to be working on the connection's commit.
	WatchCommit func(context.Context, *sqlconn.Conn)
	// Cleanup, if not nil, runs once the pools are closed.
	Cleanup func() error
	// LockTimeout is the one that the connection string asks for, or zero.
	LockTimeout time.Duration
}

// Store implements [adapters.Adapter] and all its optional interfaces.
type Store struct {
	db        Database
	catalogue catalogue
	// triggerAdded is catalogue.expectTriggers, bound once and not for each transaction.
	triggerAdded func()
}

var _ interface {
	adapters.Adapter
	adapters.Transactor
	adapters.Querier
	adapters.SQLLender
	adapters.DDLWriter
	adapters.Cascader
} = (*Store)(nil)

// New returns a store that has not connected yet.
func New(db Database) *Store {
	s := &Store{db: db}
	s.catalogue.dialect = db.Dialect
	s.triggerAdded = s.catalogue.expectTriggers
	return s
}

// Open returns a store whose database has answered.
func Open(ctx context.Context, db Database) (adapters.Adapter, error) {
	s := New(db)
	if _, err := s.Probe(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// StatedLockTimeout returns [Database.LockTimeout], which the store takes unless the application has given it another.
func (s *Store) StatedLockTimeout() time.Duration { return s.db.LockTimeout }

// needs describes a call outside any transaction.
type needs struct {
	sqlconn.Call
	writes bool
	// atomic means that its statements must be one transaction.
	atomic bool
}

// call runs work on a connection from the pool. If the work finds that its table
// has changed, which it does before it has any effect, it gets a second try.
func (s *Store) call(ctx context.Context, n needs, work func(*sqlconn.Conn) error) error {
	pool := s.db.Readers
	if n.writes {
		pool = s.db.Writers
	}
	enclosed := func(c *sqlconn.Conn) (err error) {
		if n.atomic || c.Stateless() {
			err = c.Begin(adapters.BeginRequest{ReadOnly: !n.writes})
		}
		if err == nil {
			err = c.LimitLockWait()
		}
		if err == nil {
			err = work(c)
		}
		if err == nil && c.InTransaction() {
			err = c.Commit()
		}
		return err
	}
	for retried := false; ; retried = true {
		c, err := pool.Acquire(ctx, n.Call, enclosed)
		if err == nil {
			c.Release()
			return nil
		}
		if !s.noteChange(err) || retried {
			return err
		}
	}
}

// noteChange reports whether err says that a table has changed. If so, all that
// was derived from the catalogue is dropped, prepared statements included.
func (s *Store) noteChange(err error) bool {
	if !errors.Is(err, sqlconn.ErrChanged) {
		return false
	}
	s.catalogue.outdate()
	s.db.Readers.Renew()
	s.db.Writers.Renew()
	return true
}

// Probe implements [adapters.Adapter].
func (s *Store) Probe(ctx context.Context) (report capabilities.Report, err error) {
	// Not through call: a read-only transaction would make the database look read-only.
	c, err := s.db.Readers.Acquire(ctx, sqlconn.Call{}, func(c *sqlconn.Conn) (err error) {
		report, err = s.db.Probe(c)
		return err
	})
	if err != nil {
		return capabilities.Report{}, err
	}
	c.Release()
	report.AtomicBatch, report.Concurrency, report.RawSQL = true, true, true
	report.SkipLocked = report.Locking == capabilities.RowLocking
	report.QuestionLocks = report.QuestionLocks || report.Locking == capabilities.DatabaseLocking // writers take turns anyway
	return report, nil
}

// Get implements [adapters.Session].
func (s *Store) Get(ctx context.Context, req adapters.GetRequest) error {
	n := needs{Call: sqlconn.Call{LockTimeout: req.LockTimeout}, atomic: len(req.Keys) > 1 && !s.db.Dialect.Traits().SetBased}
	return s.call(ctx, n, func(c *sqlconn.Conn) error { return s.session(c).get(&req) })
}

// Scan implements [adapters.Session].
func (s *Store) Scan(ctx context.Context, req adapters.ScanRequest) error {
	return s.Query(ctx, scanQuery(req))
}

// Query implements [adapters.Querier].
func (s *Store) Query(ctx context.Context, req adapters.QueryRequest) error {
	n := needs{Call: sqlconn.Call{LockTimeout: req.LockTimeout}}
	return s.call(ctx, n, func(c *sqlconn.Conn) error { return s.session(c).query(&req) })
}

// Count implements [adapters.Querier].
func (s *Store) Count(ctx context.Context, req adapters.QueryRequest) (n int, err error) {
	err = s.call(ctx, needs{Call: sqlconn.Call{LockTimeout: req.LockTimeout}}, func(c *sqlconn.Conn) (err error) {
		n, err = s.session(c).count(&req)
		return err
	})
	return n, err
}

// Write implements [adapters.Session].
func (s *Store) Write(ctx context.Context, req adapters.WriteRequest) error {
	if len(req.Ops) == 0 {
		return nil
	}
	req.StopAtFailure, req.MayReplay = len(req.Ops) == 1, false
	n := needs{Call: sqlconn.Call{LockTimeout: req.LockTimeout, Locks: true}, writes: true}
	write := func(c *sqlconn.Conn) error { return s.session(c).writeStandalone(&req) }
	var start time.Time
	if len(req.Ops) == 1 && s.db.Dialect.Traits().PicksVictim {
		start = time.Now()
	}
	err := s.call(ctx, n, write)
	// A lone write may be a deadlock's victim merely because it was in line for a row. It then gets in line again.
	for !start.IsZero() && errors.Is(err, contracts.ErrDeadlock) && !errors.Is(err, contracts.ErrOutcomeUnknown) {
		if n.LockTimeout = req.LockTimeout - time.Since(start); n.LockTimeout <= 0 {
			break
		}
		op := &req.Ops[0]
		op.Stored, op.Err, op.Actual, op.Result = false, nil, adapters.Value{}, nil
		err = s.call(ctx, n, write)
	}
	if err == nil || errors.Is(err, errRefused) {
		return nil
	}
	for i := range req.Ops {
		req.Ops[i].Stored = false
	}
	return s.catalogue.blameCommit(err)
}

// Cascades implements [adapters.Cascader], by the catalogue as it was last read.
func (s *Store) Cascades(schema *adapters.Schema, action adapters.Action) bool {
	d := s.catalogue.description(schema)
	return d == nil || d.cascades.On(action)
}

// DDL implements [adapters.DDLWriter].
func (s *Store) DDL(schema *adapters.Schema) (string, error) {
	if err := sqltable.CheckNames(s.db.Dialect, schema); err != nil {
		return "", err
	}
	return sqltable.Script(s.db.Dialect, schema), nil
}

// Close implements [adapters.Adapter].
func (s *Store) Close() error {
	s.db.Readers.Close()
	s.db.Writers.Close()
	if s.db.Cleanup != nil {
		return s.db.Cleanup()
	}
	return nil
}

func (s *Store) session(c *sqlconn.Conn) session {
	return session{db: &s.db, conn: c, tables: &s.catalogue}
}
