package adapters

import (
	"context"
	"database/sql"
	"time"

	"github.com/repokit/repokit/contracts"
)

// Transactor is an [Adapter] that has transactions. One that reports
// AtomicBatch implements it. Locking needs AtomicBatch, but not the reverse.
type Transactor interface {
	// Begin starts a transaction; ctx governs this call alone. With database
	// locking, a transaction that may write holds the lock from here on.
	Begin(ctx context.Context, req BeginRequest) (Tx, error)
}

// BeginRequest asks for a transaction.
type BeginRequest struct {
	// ReadOnly asks for one snapshot that blocks no writer.
	ReadOnly bool
	// Isolation is the least that will do: LevelReadCommitted,
	// LevelRepeatableRead or LevelSerializable.
	Isolation   sql.IsolationLevel
	LockTimeout time.Duration
	// Repeated means that an earlier attempt of the same work has lost a race. An adapter may then lock sooner.
	Repeated bool
}

// Tx is a transaction. It gets one call at a time, though not always from the
// same goroutine, and the last is either Commit or Rollback. A read-only one
// gets every call but Write.
//
// After a call has failed, a Tx may refuse all but RollbackTo and Rollback. It
// must never let a later write take effect outside the transaction.
type Tx interface {
	Session

	// Savepoint marks the present state. Savepoints form a stack, and Release
	// and RollbackTo come only while it has one.
	Savepoint(ctx context.Context) error
	// Release drops the newest savepoint, and keeps the work done since.
	// If it fails, the savepoint stays, and RollbackTo follows.
	Release(ctx context.Context) error
	// RollbackTo undoes the work done since the newest savepoint, and drops it.
	// If it returns nil, the transaction is usable again.
	RollbackTo(ctx context.Context) error

	// Commit ends the transaction and frees what it holds, whatever it returns.
	// It returns nil only if all the transaction's writes are stored.
	Commit(ctx context.Context) error
	// Rollback ends the transaction and frees what it holds. It cannot fail and
	// does not wait long: a connection that does not answer is dropped.
	Rollback()
}

// Querier is a [Session] that filters, sorts and counts by itself. For any
// other, the engine does so over Scan. The transactions of an adapter that
// reports row locking implement it.
type Querier interface {
	// Query yields the matching records in order.
	Query(ctx context.Context, req QueryRequest) error
	// Count returns the number of matching records. It reads only Schema, Where and LockTimeout.
	Count(ctx context.Context, req QueryRequest) (int, error)
}

// QueryRequest asks for the records that match a condition.
type QueryRequest struct {
	Schema *Schema
	Where  Condition
	// OrderBy names no column twice and includes all of the key, so no two records tie.
	OrderBy []Order
	// After, if not nil, has a value for each of OrderBy, and leaves out the
	// records up to and including that place.
	After []Value
	// Limit is the most records to yield. Zero means no limit.
	Limit int
	// Offset is the number of records to pass over first, which should not be left locked. With SkipLocked,
	// only free records count. It is zero with After, and unless the session offers [QueryOffset].
	Offset int
	// Sum is nil unless the session offers [QuerySum]. Otherwise it may be the index of a column of integers,
	// floats or decimals, in a request that has only Schema, Where, Yield and LockTimeout besides. Yield then gets,
	// in place of the matching records, terms that add up to exactly that column's sum: its values, NULLs, or,
	// unless it holds floats, subtotals as decimal text. Yield is called if, and only if, some record matches.
	Sum   *int
	Yield Yield
	// Lock is as in [GetRequest]. What matches, and in which order, is judged once the rows are locked.
	Lock bool
	// Share, Intent and MayReplay are as in [GetRequest], for all the rows.
	Share     bool
	Intent    Action
	MayReplay bool
	// SkipLocked comes with Lock, and passes over rows that others have locked.
	SkipLocked  bool
	LockTimeout time.Duration
}

// Order sorts by one column, as [Value.Compare] does, unless a [DecimalComparer] sorts by a decimal.
type Order struct {
	Column     int // an index into Schema.Columns
	Descending bool
}

// SQLLender is a [Session] that runs an application's own SQL. An adapter that
// reports RawSQL implements it, and so do its transactions.
type SQLLender interface {
	// SQL calls Use with a connection, which for a [Tx] is the transaction's
	// own, and returns its error. Use may call that Tx between its statements.
	// Rows and statements that Use leaves open, also by a panic, are closed.
	// In a read-only Tx, a statement that writes is ErrInvalid.
	SQL(ctx context.Context, req SQLRequest) error
}

// SQLRequest asks for the loan of a connection.
type SQLRequest struct {
	Use         func(contracts.DBTX) error
	LockTimeout time.Duration
}

// Cascader is an [Adapter] in which a write can change other records, as a
// trigger does. After such a write, a batch reads again what it has yet to mutate.
type Cascader interface {
	// Cascades reports whether an action on a collection may change other records.
	// It does no I/O. If in doubt, it says true.
	Cascades(schema *Schema, action Action) bool
}

// DDLWriter is an [Adapter] whose collections are made by SQL statements.
type DDLWriter interface {
	// DDL returns the statements that create the collection and its indexes. It does no I/O.
	DDL(schema *Schema) (string, error)
}
