// Package sqlite registers the adapter for sqlite://FILE and sqlite://:memory:.
// Import it for that effect:
//
//	import _ "github.com/repokit/repokit/adapters/sqlite"
//
// It needs cgo. Its own URL option is sync: full (the default), normal or off. It also takes
// sqlite3://, sqlite: and file:, with the options of go-sqlite3 and of modernc's driver.
package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/connstring"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqlstore"
	"github.com/repokit/repokit/capabilities"
)

const (
	maxReaders = 64
	// setUpTimeout bounds the wait for other processes that are opening the same file.
	setUpTimeout = 10 * time.Second
)

func init() {
	adapters.Register("sqlite", open)
	adapters.Register(connstring.AllForms(connstring.SQLite), open)
}

func open(ctx context.Context, url string) (adapters.Adapter, error) {
	s, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	adapter, err := s.open(ctx)
	return adapter, s.secrets.Hide(err)
}

func (s settings) open(ctx context.Context) (adapters.Adapter, error) {
	if err := checkDriver(); err != nil {
		return nil, err
	}
	f, err := locate(s)
	if err != nil {
		return nil, err
	}
	db := f.database()
	if err := f.setUp(ctx, db.Readers); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", s.path, err), sqlstore.New(db).Close())
	}
	return sqlstore.Open(ctx, db)
}

// database sets no limit on a connection's age or idle time. No server is burdened by one, and closing
// the last would checkpoint and delete the log, drop the process's file locks and lose the page cache.
func (f *file) database() sqlstore.Database {
	return sqlstore.Database{
		Dialect: sqlitedialect.Dialect{},
		Readers: sqlconn.NewPool(sqlconn.PoolOptions{Open: f.opener(), Size: f.readers}),
		// With one writer, writers queue here in order, and not by chance at the file's lock.
		Writers: sqlconn.NewPool(sqlconn.PoolOptions{Open: f.opener(), Size: 1, IsLock: true}),
		Probe:   f.probe,
		Lend:    newRawSession,
		Join:    join,
		Cleanup: f.cleanUp,

		LockTimeout: f.lockTimeout,
	}
}

// setUp reads the file, to see that it is a database, and switches it to
// write-ahead logging, under which readers and the writer do not block each other.
func (f *file) setUp(ctx context.Context, pool *sqlconn.Pool) error {
	c, err := pool.Acquire(ctx, sqlconn.Call{LockTimeout: setUpTimeout}, func(c *sqlconn.Conn) error {
		if err := c.Run("SELECT COUNT(*) FROM sqlite_master"); err != nil || !f.writable() {
			return err
		}
		for _, pragma := range append(f.filePragmas, "PRAGMA journal_mode = WAL") {
			if err := c.Run(pragma); err != nil {
				return err
			}
		}
		defer f.shareLog()
		return c.Run("SELECT COUNT(*) FROM sqlite_master") // opens the log, which then stays
	})
	if err == nil {
		c.Release()
	}
	return err
}

func (f *file) probe(c *sqlconn.Conn) (capabilities.Report, error) {
	report := capabilities.Report{Adapter: "sqlite", Locking: capabilities.DatabaseLocking, ReadOnly: !f.writable()}
	const sql = "SELECT sqlite_version(), synchronous >= 2, (SELECT COUNT(*) FROM sqlite_master) FROM pragma_synchronous"
	err := c.Query(c.Statement(sql), func(row []driver.Value) error {
		report.Version, report.Durable = sqlconn.Text(row[0]), sqlconn.Bool(row[1]) && f.memory == nil
		return nil
	})
	return report, err
}
