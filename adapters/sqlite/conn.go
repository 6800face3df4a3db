//go:build cgo

package sqlite

import (
	"context"
	"database/sql/driver"
	"errors"
	"strings"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

func checkDriver() error { return nil }

// conn implements sqlconn.Backend.
type conn struct{ driver *sqlite3.SQLiteConn }

func (f *file) connect(ctx context.Context, cacheKiB int) (sqlconn.Backend, error) {
	var c conn
	opener := sqlite3.SQLiteDriver{ConnectHook: func(opened *sqlite3.SQLiteConn) error {
		c.driver = opened
		return registerFunctions(opened.RegisterFunc)
	}}
	immutable := false
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		_, err := opener.Open(f.dsn(immutable, cacheKiB))
		if err == nil {
			return c, nil
		}
		switch fault := c.Classify(err); {
		case fault.Busy && ctx.Err() == nil && time.Since(start) < setUpTimeout:
		case errors.Is(fault.Kind, contracts.ErrUnavailable) && !immutable && f.unreadableLog():
			immutable = true
		default:
			return nil, fault.Wrap(err)
		}
	}
}

func (c conn) Driver() sqlconn.Driver { return c.driver }

func (conn) Respell(sql string) string { return byNumber(sql) }

// CheckNamedValue spells a time as the adapter does, so that it compares with stored ones.
func (conn) CheckNamedValue(arg *driver.NamedValue) (err error) {
	arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	if t, ok := arg.Value.(time.Time); ok {
		arg.Value = formatTime(adapters.Time(t))
	}
	return err
}

func (conn) Begin(c *sqlconn.Conn, req adapters.BeginRequest) error {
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
func (c conn) AfterFailure() sqlconn.Remains {
	if c.driver.AutoCommit() {
		return sqlconn.Gone
	}
	return sqlconn.Usable
}

func (c conn) Close(bool) {
	_ = c.driver.Close() // what was committed is safe either way
}

func (conn) Classify(err error) sqlconn.Fault {
	e, ok := errors.AsType[sqlite3.Error](err)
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
		return sqlconn.Fault{Kind: contracts.ErrUnavailable, ReadOnly: true}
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
