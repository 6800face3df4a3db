package mydialect

import (
	"errors"
	"fmt"
	"strings"

	"github.com/repokit/repokit/adapters/internal/mycolumn"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

// ServerError is the error that a server has sent. A driver fills it in.
type ServerError struct {
	Number uint16
	// State is the SQLSTATE code.
	State   string
	Message string
}

// Numbers that callers act on.
const (
	lockWaitTimeout   = 1205
	forbiddenByOption = 1290
	// UnknownVariable is the error for a setting that the server does not have.
	UnknownVariable = 1193
	// NeedsPrivilege is the error for a statement that takes a global privilege.
	NeedsPrivilege = 1227
	// NoStatementsLeft means that all sessions together have prepared as many statements as the server allows.
	NoStatementsLeft = 1461
)

var errStatementLog = fmt.Errorf("%w: a binary log of statements cannot record this write; set binlog_format to ROW or MIXED", contracts.ErrNotSupported)

// meaning is a fault, and what it leaves of a transaction. That is TxOpen only if the server is known
// to undo no more than the statement: once it has rolled back, every later statement would commit itself.
type meaning struct {
	sqlconn.Fault
	left sqlconn.TxStatus
}

func refusal(kind error) meaning { return meaning{Fault: sqlconn.Fault{Kind: kind}} }

func abort(kind error, cause sqlconn.Cause) meaning {
	return meaning{sqlconn.Fault{Kind: kind, Cause: cause}, sqlconn.TxAborted}
}

var (
	changed    = refusal(sqlconn.ErrChanged)
	invalid    = refusal(contracts.ErrInvalid)
	constraint = refusal(contracts.ErrConstraint)
	duplicate  = refusal(contracts.ErrDuplicate)
	denied     = refusal(contracts.ErrUnavailable)

	lost        = abort(contracts.ErrUnavailable, sqlconn.Disconnected)
	dismissed   = abort(contracts.ErrUnavailable, sqlconn.Dismissed)
	exhausted   = abort(contracts.ErrUnavailable, sqlconn.Refused)
	inDoubt     = abort(contracts.ErrUnavailable, sqlconn.InDoubt)
	interrupted = abort(contracts.ErrUnavailable, sqlconn.Interrupted)
	notWritable = abort(contracts.ErrUnavailable, sqlconn.NotWritable)
	conflict    = abort(contracts.ErrConflict, sqlconn.Refused)
	deadlock    = abort(contracts.ErrDeadlock, sqlconn.Refused)
	corrupt     = abort(contracts.ErrCorrupt, sqlconn.Refused)
)

// byNumber holds the errors whose state says too little. From 1900 to 1999 and from 4000
// on the two servers number differently, so such an entry counts only with the state that it names.
var byNumber = map[uint16]struct {
	state string
	meaning
}{
	1020: {"HY000", conflict},  // the row has changed since the snapshot
	1021: {"HY000", exhausted}, // the disk is full
	1022: {"23000", duplicate},
	1026: {"HY000", inDoubt},      // a log cannot be written
	1030: {"HY000", inDoubt},      // the storage engine has failed
	1034: {"HY000", corrupt},      // an index
	1036: {"HY000", notWritable},  // innodb_read_only
	1041: {"HY000", exhausted},    // memory
	1044: {"42000", denied},       // a database
	1046: {"3D000", invalid},      // the connection has no database
	1047: {"08S01", dismissed},    // the node is cut off from its cluster
	1049: {"42000", changed},      // no such database
	1052: {"23000", refusal(nil)}, // an ambiguous name
	1062: {"23000", duplicate},
	1105: {"HY000", abort(nil, sqlconn.InDoubt)},                         // the server does not know either
	1114: {"HY000", exhausted},                                           // the table is full
	1118: {"42000", constraint},                                          // the row is too large
	1135: {"HY000", exhausted},                                           // threads
	1136: {"21S01", changed},                                             // the number of columns
	1142: {"42000", denied},                                              // a table
	1143: {"42000", denied},                                              // a column
	1153: {"08S01", abort(contracts.ErrNotSupported, sqlconn.Dismissed)}, // max_allowed_packet
	1169: {"23000", duplicate},
	1176: {"42000", changed},   // no such index
	1180: {"HY000", inDoubt},   // during a commit, as when a cluster loses its quorum
	1181: {"HY000", exhausted}, // during a rollback
	1194: {"HY000", corrupt},
	1197: {"HY000", exhausted}, // the binary log's cache
	1205: {"HY000", refusal(contracts.ErrLockTimeout)},
	1206: {"HY000", exhausted}, // the table of locks
	1210: {"HY000", invalid},   // the arguments
	1213: {"40001", deadlock},  // also a lost race between the nodes of a cluster
	1226: {"42000", exhausted}, // a user's quota
	1227: {"42000", denied},
	1243: {"HY000", changed},                     // a prepared statement is gone
	1290: {"HY000", notWritable},                 // read_only
	1305: {"42000", abort(nil, sqlconn.Refused)}, // no such savepoint, or function
	1317: {"70100", interrupted},
	1356: {"HY000", changed},                                    // a view has lost what it shows
	1364: {"HY000", constraint},                                 // a column has no default
	1366: {"HY000", constraint},                                 // a value of another type or character set
	1369: {"HY000", constraint},                                 // a view's CHECK OPTION
	1370: {"42000", denied},                                     // a routine
	1390: {"HY000", invalid},                                    // the number of arguments
	1412: {"HY000", abort(sqlconn.ErrChanged, sqlconn.Refused)}, // the table is newer than the snapshot
	1423: {"HY000", constraint},                                 // a view's column has no default
	1449: {"HY000", denied},                                     // a trigger's or a view's definer is gone
	1461: {"42000", denied},
	1526: {"HY000", constraint}, // no partition takes the row
	1586: {"23000", duplicate},
	1598: {"HY000", inDoubt}, // the binary log cannot be written
	1614: {"XA102", deadlock},
	1615: {"HY000", changed},   // a statement must be prepared again
	1637: {"HY000", exhausted}, // too many transactions
	1665: {"HY000", refusal(errStatementLog)},
	1712: {"HY000", corrupt},
	1792: {"25006", notWritable}, // the transaction is read-only
	1836: {"HY000", notWritable},
	1859: {"23000", duplicate},
	1877: {"HY000", corrupt},
	1906: {"HY000", changed}, // a value for a generated column
	1927: {"70100", lost},    // the session was killed
	1932: {"42S02", changed},
	3058: {"HY000", refusal(contracts.ErrDeadlock)}, // over names
	3100: {"HY000", inDoubt},                        // a replication hook has failed
	3101: {"40000", conflict},                       // a lost race within a replication group
	3105: {"HY000", changed},                        // a value for a generated column
	3169: {"HY000", lost},                           // the session was killed
	3170: {"HY000", exhausted},
	3572: {"HY000", refusal(contracts.ErrLockTimeout)}, // NOWAIT
	3024: {"HY000", refusal(contracts.ErrUnavailable)}, // max_execution_time
	3819: {"HY000", constraint},                        // CHECK
	4031: {"HY000", dismissed},                         // the session was idle for too long
}

// byClass is keyed by SQLSTATE or by its class. A class that is missing is a refusal of a row, since a trigger may signal any.
var byClass = map[string]meaning{
	"08":    lost,
	"40":    conflict,
	"42S02": changed, // no such table
	"42S22": changed, // no such column
	"70":    interrupted,
	"HY001": exhausted, // memory, also for a sort

	"0A": {}, "21": {}, "24": {}, "25": {}, "28": {}, "2F": {}, "3D": {}, "42": {},
	"HY": abort(nil, sqlconn.Refused), "XA": abort(nil, sqlconn.Refused),
}

// firstOwnNumber is above every number that a server gives to an error of its own.
const firstOwnNumber = 10000

// signalled reports whether a SIGNAL has raised the error. One that takes both the number and the state of a server's error passes for that.
func (e ServerError) signalled() bool {
	return e.Number == 1643 || e.Number == 1644 || e.Number >= firstOwnNumber || strings.HasPrefix(e.State, "45")
}

func (e ServerError) meaning() meaning {
	if kind := mycolumn.Refusal(e.Number, e.Message); kind != nil {
		return refusal(kind)
	}
	m, known := byClass[e.State]
	if !known {
		m, known = byClass[e.State[:min(len(e.State), 2)]]
	}
	switch numbered := byNumber[e.Number]; {
	case e.signalled() && errors.Is(m.Kind, contracts.ErrConflict):
		m = conflict
	case e.signalled():
		m = constraint
	case e.Number == forbiddenByOption && !strings.Contains(e.Message, "read"):
		m = denied
	case numbered.state == e.State && e.State != "":
		m = numbered.meaning
	case !known:
		m = constraint
	}
	if errors.Is(m.Kind, contracts.ErrDuplicate) || errors.Is(m.Kind, contracts.ErrConstraint) {
		m.Violation = violationOf(e)
	}
	return m
}
