package pgdialect

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

const uniqueViolation = "23505"

var (
	lost    = sqlconn.Fault{Kind: contracts.ErrUnavailable, Cause: sqlconn.Disconnected}
	changed = sqlconn.Fault{Kind: sqlconn.ErrChanged}
	invalid = sqlconn.Fault{Kind: contracts.ErrInvalid}
)

// serverFaults are about the state of the server or of the transaction, and mean the same
// whoever raises them. Like statementFaults, they are keyed by SQLSTATE or by its class.
var serverFaults = map[string]sqlconn.Fault{
	"08":    lost,
	"40001": {Kind: contracts.ErrConflict},
	"40003": {Cause: sqlconn.InDoubt},
	"40P01": {Kind: contracts.ErrDeadlock},
	"53":    {Kind: contracts.ErrUnavailable}, // out of disk, memory or connections
	"55P03": {Kind: contracts.ErrLockTimeout},
	"57":    lost,
	"57014": {Kind: contracts.ErrUnavailable, Cause: sqlconn.Interrupted}, // also statement_timeout
	"58":    {Kind: contracts.ErrUnavailable, Cause: sqlconn.InDoubt},
	"XX":    {Cause: sqlconn.InDoubt},
	"XX001": {Kind: contracts.ErrCorrupt},
	"XX002": {Kind: contracts.ErrCorrupt},
}

// statementFaults are what the server finds wrong with a statement, whatever its rows hold.
var statementFaults = map[string]sqlconn.Fault{
	"0A000": changed, // a prepared statement's result has changed its type
	"25006": {Kind: contracts.ErrUnavailable, Cause: sqlconn.NotWritable},
	"26000": changed,                          // a prepared statement is gone
	"3F000": changed,                          // no such schema
	"42501": {Kind: contracts.ErrUnavailable}, // no privilege
	"42703": changed,                          // no such column
	"42704": changed,                          // no such type or other object
	"42804": changed,                          // types do not match
	"42846": changed,                          // no such cast
	"42883": changed,                          // no such operator or function
	"428C9": changed,                          // a value for a generated column
	"42P01": changed,                          // no such table
	"42P02": invalid,                          // a parameter without an argument
	"42P10": changed,                          // no unique index for ON CONFLICT
	"54000": {Kind: contracts.ErrConstraint},  // but this one is about a row: too large for an index

	// The server's other classes of this sort have no kind.
	"03": {}, "0A": {}, "0B": {}, "0F": {}, "0L": {}, "0P": {}, "0Z": {}, "10": {}, "24": {}, "25": {}, "26": {}, "28": {}, "2B": {},
	"2D": {}, "34": {}, "3B": {}, "3D": {}, "3F": {}, "40": {}, "42": {}, "54": {}, "55": {}, "72": {}, "F0": {}, "HV": {},
}

// ServerError is the part of a server's ErrorResponse that tells what it means. A driver fills it in.
type ServerError struct {
	// State is the SQLSTATE code.
	State string
	// Severity is ERROR, FATAL or PANIC, untranslated if the driver has that form.
	Severity string
	// Routine is the function in the server's source that raised the error. It is never translated.
	Routine string
	Message string
	// Schema, Table, Column and Constraint name what a refused row has broken, as far as the server tells.
	Schema, Table, Column, Constraint string
	// Detail may show the row's values, and Where the functions that were running. Both are translated.
	Detail, Where string
}

// Classify treats an error as a constraint violation unless it is known to
// be something else, since a function may raise any SQLSTATE, even an invented one.
func Classify(e ServerError) sqlconn.Fault {
	state, routine := e.State, e.Routine
	// A function's RAISE refuses a row, and so does row security, which uses the state of a missing privilege.
	raised := routine == "exec_stmt_raise" || routine == "ExecWithCheckOptions"
	serverFault, ofServer := lookUp(serverFaults, state)
	statementFault, ofStatement := lookUp(statementFaults, state)
	switch {
	case e.Severity == "FATAL":
		return lost
	case state == "08P01" && routine == "exec_bind_message": // too few or too many arguments
		return invalid
	case ofServer && raised: // the session is well, and has stored nothing
		return sqlconn.Fault{Kind: cmp.Or(serverFault.Kind, contracts.ErrConstraint)}
	case ofServer:
		return serverFault
	case ofStatement && !raised:
		return statementFault
	case state == "22P02" && strings.Contains(e.Message, sqltable.NoDecimal):
		return sqlconn.Fault{Kind: contracts.ErrSchema}
	case state == uniqueViolation:
		return sqlconn.Fault{Kind: contracts.ErrDuplicate, Violation: e.violation()}
	}
	return sqlconn.Fault{Kind: contracts.ErrConstraint, Violation: e.violation()}
}

func lookUp(table map[string]sqlconn.Fault, state string) (fault sqlconn.Fault, ok bool) {
	if fault, ok = table[state]; !ok {
		fault, ok = table[state[:min(len(state), 2)]]
	}
	return fault, ok
}

// RefusedSetting returns ErrInvalid if an attempt to connect failed because of a setting, and otherwise nil.
// The result wraps cause, the driver's form of e, unless that repeats the value, which may be a misplaced password.
func RefusedSetting(e ServerError, cause error) error {
	switch {
	case e.State == "42704", e.State == "55P02": // unknown, or not for a client to set
		return fmt.Errorf("%w: URL option: %w", contracts.ErrInvalid, cause)
	case e.State == "08P01" && strings.Contains(e.Message, "startup parameter"):
		return fmt.Errorf("%w: the pooler refuses a URL option; set it for the role or the database: %w", contracts.ErrInvalid, cause)
	case e.State == "22023", e.State == "42601": // a bad value
		setting, _, _ := strings.Cut(e.Message, ":")
		return fmt.Errorf("%w: URL option: %s", contracts.ErrInvalid, setting)
	}
	return nil
}
