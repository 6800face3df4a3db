package postgres

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/lib/pq"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

var (
	lost       = sqlconn.Fault{Kind: contracts.ErrUnavailable, Lost: true}
	changed    = sqlconn.Fault{Kind: sqlconn.ErrChanged}
	constraint = sqlconn.Fault{Kind: contracts.ErrConstraint}
)

// faults is keyed by SQLSTATE, or by its class.
var faults = map[string]sqlconn.Fault{
	"08":    lost,
	"09":    constraint, // raised by a trigger
	"0A000": changed,    // a prepared statement's result has changed its type
	"21000": constraint, // two rows of an upsert are the same to the table
	"22":    constraint, // a value that only the server can judge
	"23":    constraint,
	"23505": {Kind: contracts.ErrDuplicate},
	"25006": {Kind: contracts.ErrUnavailable, Moved: true, ReadOnly: true},
	"26000": changed, // a prepared statement is gone
	"27":    constraint,
	"3F000": changed,
	"40001": {Kind: contracts.ErrConflict},
	"40003": {Unsure: true},
	"40P01": {Kind: contracts.ErrDeadlock},
	"42501": {Kind: contracts.ErrUnavailable}, // no privilege
	"42703": changed,
	"42704": changed,
	"42804": changed,
	"42846": changed,
	"42883": changed,
	"428C9": changed,
	"42P01": changed,
	"42P10": changed,
	"44":    constraint,
	"53":    {Kind: contracts.ErrUnavailable}, // out of disk, memory or connections
	"54000": constraint,                       // too large for an index
	"55P03": {Kind: contracts.ErrLockTimeout},
	"57":    lost,
	"57014": {Kind: contracts.ErrUnavailable, Interrupted: true}, // also statement_timeout
	"58":    {Kind: contracts.ErrUnavailable, Unsure: true},
	"P0":    constraint, // RAISE EXCEPTION
	"XX":    {Unsure: true},
	"XX001": {Kind: contracts.ErrCorrupt},
	"XX002": {Kind: contracts.ErrCorrupt},
}

type serverError interface {
	error
	SQLState() string
}

func classify(err error) sqlconn.Fault {
	e, ok := errors.AsType[serverError](err)
	if !ok {
		if errors.Is(err, contracts.ErrNotSupported) || strings.HasPrefix(err.Error(), "pq: got ") { // nothing was sent
			return sqlconn.Fault{}
		}
		return lost
	}
	if policy, ok := errors.AsType[*pq.Error](err); ok && policy.Routine == "ExecWithCheckOptions" {
		return constraint // row security refuses this row, with the state of a missing privilege
	}
	state := e.SQLState()
	if fault, ok := faults[state]; ok {
		return fault
	}
	return faults[state[:min(len(state), 2)]]
}

// unreachable classifies the error of a failed attempt to connect.
func unreachable(err error) error {
	if errors.Is(err, driver.ErrBadConn) {
		err = sqlconn.ErrLost
	}
	return fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
}

// refusedOption returns ErrInvalid if the server would not connect because of a
// setting in the URL. It repeats no value, which may be a misplaced password,
// and if discreet no name either.
func refusedOption(err error, discreet bool) error {
	e, ok := errors.AsType[*pq.Error](err)
	switch {
	case !ok:
		return nil
	case discreet && refusedOption(err, false) != nil:
		return badURL("has an option that the server refuses")
	case e.Code == "42704", e.Code == "55P02":
		return fmt.Errorf("%w: URL option: %w", contracts.ErrInvalid, e)
	case e.Code == "08P01" && strings.Contains(e.Message, "startup parameter"):
		return fmt.Errorf("%w: the pooler refuses a URL option; set it for the role or the database: %w", contracts.ErrInvalid, e)
	case e.Code == "22023", e.Code == "42601":
		setting, _, _ := strings.Cut(e.Message, ":")
		return fmt.Errorf("%w: URL option: %s", contracts.ErrInvalid, setting)
	}
	return nil
}
