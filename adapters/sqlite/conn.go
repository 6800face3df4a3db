//go:build cgo

package sqlite

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqltable"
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

// conn implements backend.
type conn struct {
	driver *sqlite3.SQLiteConn
	inode  *inode
	reader *reader // nil if it may write
}

func (f *file) connect(ctx context.Context, cacheKiB int) (backend, error) {
	n, err := useInode(f.path)
	if err != nil {
		return nil, unavailable(err)
	}
	c := &conn{inode: n}
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		if err = c.open(f, cacheKiB); err == nil {
			return c, nil
		}
		if fault := c.Classify(err); !fault.Busy || ctx.Err() != nil || time.Since(start) > setUpTimeout {
			n.release()
			return nil, fault.Wrap(err)
		}
	}
}

func (c *conn) open(f *file, cacheKiB int) (err error) {
	opener := sqlite3.SQLiteDriver{ConnectHook: func(opened *sqlite3.SQLiteConn) error {
		c.driver = opened
		return sqlitedialect.RegisterFunctions(opened.RegisterFunc)
	}}
	if !f.readOnly {
		_, err = opener.Open(f.dsn(readWrite, cacheKiB))
		f.shareLog()
		return err
	}
	if c.reader, err = watch(f.path, c.inode); err != nil {
		return err
	}
	if _, err = opener.Open(f.dsn(c.reader.mode, cacheKiB)); err != nil || c.reader.mode != immutable {
		c.inode.unpin() // in the other mode, SQLite takes its own locks
	}
	return err
}

func (c *conn) Driver() sqlconn.Driver {
	if c.reader != nil {
		return readerDriver{c.driver, c.reader}
	}
	return c.driver
}

func (c *conn) Stale() bool { return c.reader != nil && c.reader.stale() }

func (*conn) Begin(c *sqlconn.Conn, req adapters.BeginRequest) error {
	// A transaction that reads first and locks later would fail, not wait, behind another writer.
	sql := "BEGIN IMMEDIATE"
	if req.ReadOnly {
		sql = "BEGIN"
	}
	_, err := c.Result(sqlconn.Statement{SQL: sql})
	return err
}

// AfterFailure notices that a full disk or an interrupt has ended the
// transaction, after which each statement would commit itself.
func (c *conn) AfterFailure() sqlconn.Remains {
	if c.driver.AutoCommit() {
		return sqlconn.Gone
	}
	return sqlconn.Usable
}

func (c *conn) Close(bool) {
	_ = c.driver.Close() // what was committed is safe either way
	if c.reader != nil && c.reader.mode == immutable {
		c.inode.unpin()
	}
	c.inode.release()
}

// A reader gets these while the owner sets up the log's index.
var readOnlyRecovery, readOnlyCantInit = sqlite3.ErrReadonly.Extend(1), sqlite3.ErrReadonly.Extend(5)

func (*conn) Classify(err error) sqlconn.Fault {
	e, ok := errors.AsType[sqlite3.Error](err)
	if _, isFile := errors.AsType[*fs.PathError](err); isFile {
		return sqlconn.Fault{Kind: contracts.ErrUnavailable}
	}
	if errors.Is(err, errExclusive) || e.ExtendedCode == readOnlyRecovery || e.ExtendedCode == readOnlyCantInit {
		return sqlconn.Fault{Kind: contracts.ErrLockTimeout, Busy: true}
	}
	if !ok && strings.HasPrefix(err.Error(), "not enough args") { // the driver's own refusal
		return sqlconn.Fault{Kind: contracts.ErrInvalid}
	}
	if !ok {
		return sqlconn.Fault{}
	}
	switch e.Code {
	case sqlite3.ErrBusy, sqlite3.ErrProtocol:
		return sqlconn.Fault{Kind: contracts.ErrLockTimeout, Busy: true}
	case sqlite3.ErrInterrupt:
		return sqlconn.Fault{Interrupted: true}
	case sqlite3.ErrConstraint:
		switch e.ExtendedCode {
		case sqlite3.ErrConstraintPrimaryKey, sqlite3.ErrConstraintUnique, sqlite3.ErrConstraintRowID:
			return sqlconn.Fault{Kind: contracts.ErrDuplicate}
		}
		return sqlconn.Fault{Kind: contracts.ErrConstraint}
	case sqlite3.ErrMismatch, sqlite3.ErrTooBig:
		return sqlconn.Fault{Kind: contracts.ErrConstraint}
	case sqlite3.ErrCorrupt, sqlite3.ErrNotADB:
		return sqlconn.Fault{Kind: contracts.ErrCorrupt}
	case sqlite3.ErrIoErr:
		// A commit whose log was written in full, but not synced, may yet be recovered.
		return sqlconn.Fault{Kind: contracts.ErrUnavailable, Unsure: e.ExtendedCode == sqlite3.ErrIoErrFsync}
	case sqlite3.ErrReadonly:
		// A connection that could open the log only to read it stays so, whatever its rights become.
		return sqlconn.Fault{Kind: contracts.ErrUnavailable, ReadOnly: true, Moved: true}
	case sqlite3.ErrFull, sqlite3.ErrCantOpen, sqlite3.ErrPerm, sqlite3.ErrNomem:
		return sqlconn.Fault{Kind: contracts.ErrUnavailable}
	}
	if strings.Contains(e.Error(), sqltable.NoDecimal) {
		return sqlconn.Fault{Kind: contracts.ErrSchema}
	}
	for _, sign := range []string{"no such table", "no such column", "has no column named", "ON CONFLICT clause does not match"} {
		if strings.Contains(e.Error(), sign) {
			return sqlconn.Fault{Kind: sqlconn.ErrChanged}
		}
	}
	return sqlconn.Fault{}
}
