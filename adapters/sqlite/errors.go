//go:build cgo

package sqlite

import (
	"errors"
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

func classify(err error) sqlconn.Fault {
	e, ok := errors.AsType[sqlite3.Error](err)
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
			return sqlconn.Fault{Kind: contracts.ErrDuplicate, Violation: sqlitedialect.Violation(e.Error())}
		case sqlite3.ErrConstraintTrigger:
			return sqlconn.Fault{Kind: contracts.ErrConstraint, Violation: sqlitedialect.Raised(e.Error())}
		}
		return sqlconn.Fault{Kind: contracts.ErrConstraint, Violation: sqlitedialect.Violation(e.Error())}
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
