package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// Dialect is what a [Store] must know of a kind of database. It is safe for concurrent use.
//
// It may also implement [SchemaLocker], [Merger], [NameLocker], [Inliner] and [ChangeCounter]. The [sqltable.Statements] of
// its tables may also implement [RowLocker], [Divider], [KeyLearner], [KeyReserver] and [AccessChecker].
type Dialect interface {
	sqltable.Dialect
	// Traits always returns the same value.
	Traits() Traits
	// Describe reads a table from the catalogue into a new value, or returns nil if the table is
	// missing. It must not wait for a lock on the table: the caller may hold one on another connection.
	Describe(c *sqlconn.Conn, collection string) (*sqltable.Stored, error)
	// ReadResult is [sqltable.ReadResult], with the forms of values that only this database
	// has. typeName is what the driver calls the type of the value's column.
	ReadResult(field *adapters.Column, typeName string, stored driver.Value) (adapters.Value, error)
}

// Traits are the ways in which databases differ that decide what a [Store] does.
type Traits struct {
	// SetBased means that a Get takes many keys in one statement, and that a Write
	// of several operations may apply them in any order.
	SetBased bool
	// FailureAborts means that a failed statement leaves its transaction fit only for a rollback.
	// The store then avoids failures with [sqltable.SkipDuplicate], and puts a savepoint before a statement that may fail.
	FailureAborts bool
	// TransactionalDDL means that DDL can be rolled back. The store then changes
	// a table in one transaction, and otherwise outside any.
	TransactionalDDL bool
	// PicksVictim means that the database finds a deadlock over rows at once, and rolls
	// back the whole of a transaction of its own choice, which may be one that has waited in order.
	PicksVictim bool
	// IsolatesByLocks means that at REPEATABLE READ writes and locking reads act on the
	// latest rows, whatever the snapshot shows, and that at SERIALIZABLE every read locks.
	IsolatesByLocks bool
}

// SchemaLocker is a [Dialect] whose processes have to take turns to change a table.
type SchemaLocker interface {
	// WithSchemaLock calls change while no other process changes the collection, and
	// once its namespace exists. With TransactionalDDL, the lock must last until the transaction ends.
	// Without, the database's own lock on a table will do, since change copes with losing a race.
	WithSchemaLock(c *sqlconn.Conn, collection string, change func() error) error
}

// Merger is a [Dialect] without TransactionalDDL that can make several changes to a table all or nothing.
type Merger interface {
	// Merge returns one statement that does the work of some from AddColumn and CreateIndex.
	Merge(statements []string) string
}

// NameLocker is the [Dialect] of a database that reports row locking and QuestionLocks.
type NameLocker interface {
	// LockNames takes locks until the transaction ends, in the order given. With
	// [adapters.WaitBeforeSnapshot], they begin with all those that the transaction holds already.
	LockNames(c *sqlconn.Conn, locks []NameLock, opts NameOptions) error
}

// Inliner is a [Dialect] on which an unprepared statement takes a round trip less without arguments.
type Inliner interface {
	// Inline returns an insert with literals in place of its arguments, or else as it is.
	Inline(s sqlconn.Statement) sqlconn.Statement
}

// ChangeCounter is a [Dialect] on which a write of many rows is quicker when it is sent as a query.
type ChangeCounter interface {
	// ChangesQuery returns a query for the number of rows that the last statement changed.
	ChangesQuery() string
}

// RowLocker is a table that several transactions can write at once, under row locks. Without it,
// the store assumes one writing transaction at a time: it locks nothing, and expects no row to change under it.
//
// LockKeys and LockMatches yield each row once, as it is when locked. They must find a row that
// was deleted and added again during a wait. A row that the role may only read is yielded as not locked.
type RowLocker interface {
	// LockFor returns the lock that an action will need on a row, or NoLock if the table is Unlockable.
	LockFor(intent adapters.Action) sqltable.Lock
	// EscalatingColumns returns the columns, if any, that make an action take a stronger lock than
	// LockFor even if it sets them to what they are.
	EscalatingColumns(action adapters.Action) []int

	// LockKeys locks the rows of any number of keys, in key order.
	LockKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts LockOptions, each LockedRow) error
	// AwaitKeys comes before a locking read of keys that is out of order, shares, or is above READ COMMITTED, and does what a plain
	// read would get wrong. If it has also yielded all the rows that the keys have, it returns true, and the read is left out.
	AwaitKeys(c *sqlconn.Conn, keys []adapters.Key, projection sqltable.Projection, opts LockOptions, each LockedRow) (done bool, err error)
	// LockMatches locks the rows of a query in key order, unless it skips locked
	// ones, and yields them whole in the query's order. It does not use req.Yield.
	// It leaves free the rows that an offset passes over, of which a query that skips counts only the free ones.
	LockMatches(c *sqlconn.Conn, req adapters.QueryRequest, opts LockOptions, each LockedRow) error
}

// OrderedLocker is a [RowLocker] on which any query can lock just the rows that it returns, in the order of its ORDER BY.
type OrderedLocker interface {
	// InKeyOrder returns what ends a query to lock the rows that it reads from the table t, in key order.
	InKeyOrder(lock sqltable.Lock) string
}

// ErrKeptChanging is the error of a read that [LockOptions.MayRun] has stopped.
var ErrKeptChanging = fmt.Errorf("%w: other writers kept replacing the rows", contracts.ErrLockTimeout)

// ErrCycle is how a wait that is out of order gives way.
var ErrCycle = fmt.Errorf("%w: another transaction takes the same locks in the opposite order (GetMany avoids that)", contracts.ErrDeadlock)

// LockedRow receives a row of a locking read.
type LockedRow func(row []driver.Value, locked bool) error

// LockOptions says how a [RowLocker] is to lock.
//
// To wait for a row while holding later ones, in key order, could deadlock. A read
// that is about to do so returns [adapters.ErrReplay] if MayReplay is set, and otherwise waits.
type LockOptions struct {
	Lock sqltable.Lock
	// Timeout bounds the time for which a read is repeated.
	Timeout time.Duration
	// HoldsLater means that later rows may be locked before the read starts.
	HoldsLater bool
	MayReplay  bool
	// OutOfOrder is for AwaitKeys, and means [adapters.WaitOutOfOrder].
	OutOfOrder bool
	// First means that the transaction has done nothing but lock names and set savepoints, so that [sqlconn.Conn.Restart] loses nothing.
	First bool
}

// FewRuns is how often a read is repeated whatever the time.
const FewRuns = 8

// MayRun reports whether a read that began at start, and whose rows keep changing, may run for the nth time.
func (o LockOptions) MayRun(n int, start time.Time) bool {
	return n <= FewRuns || time.Since(start) < o.Timeout
}

// KeyReserver is a table whose keys can be locked before they have rows, until the transaction ends.
type KeyReserver interface {
	// Reserve and Queue serve the fields of [adapters.GetRequest] that have their names.
	Reserve(c *sqlconn.Conn, keys []adapters.Key) error
	Queue(c *sqlconn.Conn) error
	// ReservesInWrite reports whether a write can reserve its own key, which saves a round trip.
	// If so, it is asked to with [sqltable.Form.Reserve].
	ReservesInWrite() bool
}

// AccessChecker is a table whose description depends on the session's role or settings.
type AccessChecker interface {
	// CheckAccess returns the session's access to the table that a collection's name means
	// to it now. The ID is zero if it means no table that is spelled like this one.
	CheckAccess(c *sqlconn.Conn, collection string) (sqltable.Access, error)
}

func hasRowLocks(t *sqltable.Table) bool {
	_, ok := t.Statements.(RowLocker)
	return ok
}
