package sqllend

import (
	"database/sql/driver"
	"time"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
)

// Session is what a dialect implements: its side of one [Lease]. Making one must do no I/O.
//
// Its methods are never called concurrently, except for CheckNamedValue. Parse, Prepare and Start run inside
// a watched call of the connection. Finish, HasWritten and Close run between calls, and must bound any round trip themselves.
//
// Conn.InTransaction tells of the adapter's transactions only. A transaction
// that the application begins by a statement is the session's to keep track of.
type Session interface {
	// NamedValueChecker converts the application's arguments. It may be called at any time, and must do no I/O.
	driver.NamedValueChecker
	// Parse divides SQL into statements and gives each its traits. It may
	// respell placeholders for the driver, and refuse what the adapter cannot run.
	Parse(sql string) (Text, error)
	// Prepare checks a single Data statement, and keeps it in the connection's
	// cache if it can. It returns the number of arguments, or -1 if that is not known.
	Prepare(sql string) (inputs int, err error)
	// Start sends whatever has to come before the request, and says how to send the request itself.
	//
	// Outside a transaction, Start wraps the request in one, by beginning it on the connection, if an
	// error would otherwise not tell what is stored. The lease commits that transaction or rolls it back.
	Start(req *Request) (Plan, error)
	// Finish follows each Start that was called outside the adapter's transaction,
	// once any wrapping transaction has ended. It is given the error of the attempt.
	Finish(req *Request, err error)
	// HasWritten reports whether a wrapped request, whose transaction is
	// about to be rolled back, wrote anything. In doubt it returns true.
	HasWritten(req *Request) bool
	// Close keeps what the application did from the connection's next user: it undoes
	// it, an open transaction included, or retires the connection. The adapter's transaction has ended.
	Close()
}

// Unwrapper is a [Session] that finds out only by trying that some statements cannot run in a transaction.
type Unwrapper interface {
	// NeedsAutocommit reports that a request failed only because Start wrapped it, and may be sent again.
	NeedsAutocommit(req *Request, failure error) bool
	// StartUnwrapped takes the place of Start for the second attempt, and begins no transaction.
	StartUnwrapped(req *Request, failure error) (Plan, error)
}

// Splitter is a [Session] whose driver takes one statement at a time. Each statement of a script
// is then a request of its own, and the script's rows or result are those of the last.
type Splitter interface {
	// Split returns the first statement of a script, and the others, or "" if there are none. It runs inside a watched call.
	Split(sql string) (first, rest string, err error)
}

// Request is one Exec or Query of the application's.
type Request struct {
	Text
	Args        []driver.NamedValue
	LockTimeout time.Duration
	// WantsRows means that it is a Query.
	WantsRows bool
	// AsStored means that its context is from [AsStored].
	AsStored bool
	// Abandonable means that database/sql sees the query's context. When that ends, database/sql
	// closes the rows and reports the context's error, whatever has become of the statement.
	Abandonable bool
}

// Plan is how a [Request] is sent.
type Plan struct {
	// SQL is the request's text, rewritten if need be.
	SQL string
	// Commits means that what the request writes is stored as soon as it succeeds.
	Commits bool
	// PartlyStored, if not nil, is asked after a failure whether a part may have been committed all the same.
	PartlyStored func() bool
	// Renames is a guess that names mean other tables from here on, so that prepared statements no longer fit.
	Renames bool
	// OnlyReads is a guess that the request stores nothing, so that a later statement of its script can fail with nothing stored.
	OnlyReads bool
	// EndsQuietly means that an interrupt can cut the statement short with no error.
	EndsQuietly bool
	// Cache has a Data statement prepared, as if the application had asked for that.
	Cache bool
	// Buffer has the rows read into memory at once, so that the call is over before the application sees one.
	Buffer bool
	// Convert, if not nil, wraps the driver's cursor.
	Convert func(sqlconn.Cursor) sqlconn.Cursor
	// Settle, if not nil, is given the request's error once its call is over, before PartlyStored is asked. It returns the error to report.
	Settle func(err error) error
}
