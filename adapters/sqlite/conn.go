//go:build cgo

package sqlite

import (
	"context"
	"fmt"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqldriver"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/contracts"
)

// checkDriver refuses a system's library that lacks functions which the adapter calls, such as octet_length.
func checkDriver() error {
	const oldest, oldestNumber = "3.43", 3_043_000
	if version, number, _ := sqlite3.Version(); number < oldestNumber {
		return fmt.Errorf("%w: SQLite %s is older than %s; build without the libsqlite3 tag to use the driver's own, or update the library",
			contracts.ErrNotSupported, version, oldest)
	}
	return nil
}

// conn implements [sqlconn.Driver].
type conn struct {
	sqldriver.Runner
	driver *sqlite3.SQLiteConn
	inode  *inode
	reader *reader // nil if it may write
	cache  pageCache
}

func (f *file) connect(ctx context.Context, cache pageCache) (sqlconn.Driver, sqlconn.Dialect, error) {
	n, err := useInode(f.path)
	if err != nil {
		return nil, nil, unavailable(err)
	}
	c := &conn{inode: n, cache: cache}
	c.Capacity = f.statements
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		if err = c.open(f); err == nil {
			return c, connDialect{c.driver}, nil
		}
		if fault := classify(err); fault.Cause != sqlconn.Busy || ctx.Err() != nil || time.Since(start) > setUpTimeout {
			n.release()
			return nil, nil, fault.Wrap(err)
		}
	}
}

func (c *conn) open(f *file) (err error) {
	opener := sqlite3.SQLiteDriver{ConnectHook: func(opened *sqlite3.SQLiteConn) error {
		c.driver, c.Conn = opened, opened
		if c.reader != nil {
			c.Conn = readerDriver{opened, c.reader}
		}
		for _, pragma := range f.connPragmas {
			if _, err := opened.Exec(pragma, nil); err != nil {
				return err
			}
		}
		return sqlitedialect.RegisterFunctions(opened.RegisterFunc)
	}}
	if !f.readOnly {
		m := readWrite
		if f.queryOnly {
			m = readOnly
		}
		_, err = opener.Open(f.dsn(m, c.cache.kiB))
		f.shareLog()
		return err
	}
	if c.reader, err = watch(f.path, c.inode); err != nil {
		return err
	}
	if _, err = opener.Open(f.dsn(c.reader.mode, c.cache.kiB)); err != nil || c.reader.mode != immutable {
		c.inode.unpin() // in the other mode, SQLite takes its own locks
	}
	return err
}

func (c *conn) Stale() bool { return c.reader != nil && c.reader.stale() }

// RegisterCommitHook has SQLite call hook before each commit.
func (c *conn) RegisterCommitHook(hook func() int) { c.driver.RegisterCommitHook(hook) }

func (c *conn) Close(bool) {
	c.CloseStatements()
	_ = c.driver.Close() // what was committed is safe either way
	if c.reader != nil && c.reader.mode == immutable {
		c.inode.unpin()
	}
	c.inode.release()
	c.cache.release()
}
