//go:build cgo

package sqlite

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/mattn/go-sqlite3"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqlitedialect"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// A reader gets these while the owner sets up the log's index.
var readOnlyRecovery, readOnlyCantInit = sqlite3.ErrReadonly.Extend(1), sqlite3.ErrReadonly.Extend(5)

// codedError is the error of another driver, such as modernc.org/sqlite, which an application's transaction may have.
type codedError interface {
	error
	// Code returns SQLite's extended result code.
	Code() int
}

// databaseError returns the codes and the message of an error, if SQLite raised it.
func databaseError(err error) (codes sqlite3.Error, message string, ok bool) {
	if own, ok := errors.AsType[sqlite3.Error](err); ok {
		return own, own.Error(), true
	}
	other, ok := errors.AsType[codedError](err)
	if !ok {
		return codes, "", false
	}
	codes = sqlite3.Error{Code: sqlite3.ErrNo(other.Code() & 0xff), ExtendedCode: sqlite3.ErrNoExtended(other.Code())}
	message = strings.TrimPrefix(other.Error(), codes.Code.Error()+": ")
	return codes, strings.TrimSuffix(message, fmt.Sprintf(" (%d)", other.Code())), true
}

func classify(err error) sqlconn.Fault {
	e, message, ok := databaseError(err)
	if _, isFile := errors.AsType[*fs.PathError](err); isFile {
		return sqlconn.Fault{Kind: contracts.ErrUnavailable}
	}
	if errors.Is(err, errExclusive) || e.ExtendedCode == readOnlyRecovery || e.ExtendedCode == readOnlyCantInit {
		return sqlconn.Fault{Kind: contracts.ErrLockTimeout, Cause: sqlconn.Busy}
	}
	if !ok && strings.HasPrefix(err.Error(), "not enough args") { // the driver's own refusal
		return sqlconn.Fault{Kind: contracts.ErrInvalid}
	}
	if !ok {
		return sqlconn.Fault{}
	}
	switch e.Code {
	case sqlite3.ErrBusy, sqlite3.ErrProtocol:
		return sqlconn.Fault{Kind: contracts.ErrLockTimeout, Cause: sqlconn.Busy}
	case sqlite3.ErrInterrupt:
		return sqlconn.Fault{Cause: sqlconn.Interrupted}
	case sqlite3.ErrConstraint:
		switch e.ExtendedCode {
		case sqlite3.ErrConstraintPrimaryKey, sqlite3.ErrConstraintUnique, sqlite3.ErrConstraintRowID:
			return sqlconn.Fault{Kind: contracts.ErrDuplicate, Violation: sqlitedialect.Violation(message)}
		case sqlite3.ErrConstraintTrigger:
			return sqlconn.Fault{Kind: contracts.ErrConstraint, Violation: sqlitedialect.Raised(message)}
		}
		return sqlconn.Fault{Kind: contracts.ErrConstraint, Violation: sqlitedialect.Violation(message)}
	case sqlite3.ErrMismatch, sqlite3.ErrTooBig:
		return sqlconn.Fault{Kind: contracts.ErrConstraint}
	case sqlite3.ErrCorrupt, sqlite3.ErrNotADB:
		return sqlconn.Fault{Kind: contracts.ErrCorrupt}
	case sqlite3.ErrIoErr:
		if e.ExtendedCode == sqlite3.ErrIoErrFsync { // a commit whose log was written in full may yet be recovered
			return sqlconn.Fault{Kind: contracts.ErrUnavailable, Cause: sqlconn.InDoubt}
		}
		return sqlconn.Fault{Kind: contracts.ErrUnavailable}
	case sqlite3.ErrReadonly:
		// A connection that could open the log only to read it stays so, whatever its rights become.
		return sqlconn.Fault{Kind: contracts.ErrUnavailable, Cause: sqlconn.NotWritable}
	case sqlite3.ErrFull, sqlite3.ErrCantOpen, sqlite3.ErrPerm, sqlite3.ErrNomem:
		return sqlconn.Fault{Kind: contracts.ErrUnavailable}
	}
	if strings.Contains(message, sqltable.NoDecimal) {
		return sqlconn.Fault{Kind: contracts.ErrSchema}
	}
	for _, sign := range []string{"no such table", "no such column", "has no column named", "ON CONFLICT clause does not match"} {
		if strings.Contains(message, sign) {
			return sqlconn.Fault{Kind: sqlconn.ErrChanged}
		}
	}
	return sqlconn.Fault{}
}
