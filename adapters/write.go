package adapters

import (
	"errors"
	"time"

	"github.com/repokit/repokit/contracts"
)

// WriteRequest asks for operations to be applied in order. They may belong to
// several collections, and a key may occur more than once.
type WriteRequest struct {
	Ops []Op
	// StopAtFailure is set only in a transaction, and means that the first
	// failed operation decides the outcome. The adapter may leave later ones
	// without an outcome, or apply them. After ErrDuplicate or ErrConstraint it
	// may also leave the transaction in need of a rollback; after any other
	// failure of an operation, the transaction stays usable.
	StopAtFailure bool
	// MayReplay permits the adapter to return [ErrReplay].
	MayReplay bool
	// Selected, if not nil, means that Ops delete records of one collection that a query
	// found by this condition, under lock. They are one set: the adapter may take them in any
	// order, and may report as stored one whose record the deletion of another has removed.
	Selected    *Condition
	LockTimeout time.Duration
}

// ErrReplay is what Write may return, if the request permits it, when a
// statement for several operations failed and did not tell which was at fault.
// The engine rolls back and repeats the work without MayReplay. So an adapter
// pays for finding that operation only when there is one.
//
// From a locking read, it makes the engine give up the locks and start over. A
// query should return it before it has yielded a record, or it may fail with ErrDeadlock.
var ErrReplay = errors.New("the work must be replayed")

// Action is what an [Op] does.
type Action uint8

const (
	// Insert adds the record. A taken key is ErrDuplicate.
	Insert Action = iota + 1
	// Update replaces the mapped columns of a stored record. A missing one is ErrNotFound.
	Update
	// Upsert adds the record, or else replaces the stored one without a check.
	// An integer or time token is then Token.Next of the stored one, not the record's.
	Upsert
	// Delete removes a stored record. A missing one is ErrNotFound.
	Delete
)

// Op is one operation of a [WriteRequest], and its outcome.
type Op struct {
	Schema *Schema
	Action Action
	// Record is what to store, with its new token. For Delete it may end after the key.
	// The adapter changes only a key that it generates or takes from a default, and a token that Upsert advances.
	Record Record
	// Expect, unless it is NULL, is the token that Update and Delete must find,
	// as Token.Read gives it. Any other is ErrConflict.
	Expect Value
	// IfAbsent makes an Upsert fail with ErrConflict where it would replace.
	IfAbsent bool
	// Where, if not nil, makes a stored record that does not match it count as
	// missing. It is set only for an adapter that reports no locking.
	Where *Condition
	// GenerateKey makes an Insert set Record[0] to the collection's next
	// integer: at least 1, above every key that was ever committed to it,
	// and at most the column's Max (else ErrConstraint). Only a sequence that other
	// programs share may stay below a key that is not its own. It is set before the
	// commit, so that it is known after ErrOutcomeUnknown too.
	GenerateKey bool
	// Verbatim means that each value of Record is meant: none is left to a column's default, and Keeps holds for none.
	Verbatim bool
	// Unchanged holds the columns whose values are as the engine has read them from the stored
	// record. It comes with a Verbatim Update. An adapter may leave them unwritten.
	Unchanged ColumnSet
	// Locked is a hint that the transaction has read the record under a lock, so the operation is unlikely to miss it.
	Locked bool

	// Stored is set by the adapter if the operation was applied: committed, or
	// made part of the transaction. It arrives false, as Err and Actual arrive nil and NULL.
	Stored bool
	// Err is set by the adapter if the operation failed: to ErrNotFound,
	// ErrConflict, ErrDuplicate (also for a unique index), ErrConstraint, or
	// ErrInvalid for a value that does not fit its column. It may wrap them.
	// To name what was broken, see [Schema.Duplicate] and [contracts.ConstraintError].
	Err error
	// Actual is set by the adapter, with ErrConflict, to the stored token.
	Actual Value
	// Result is set by the adapter, with Stored, if the record that it now has may differ from
	// Record, as after a trigger. It is that record, with the same key, for the engine to keep.
	Result Record
}

// Key returns the key of the operation's record.
func (op *Op) Key() Key { return op.Schema.Key(op.Record) }

// Keeps reports whether the tag of a column outside the key makes the operation leave
// it as it is in a stored record. The engine sees to that, unless the adapter offers [Storage.KeepsColumns].
func (op *Op) Keeps(column int) bool {
	c := &op.Schema.Columns[column]
	return !op.Verbatim && column >= op.Schema.KeyColumns &&
		(c.ReadOnly || c.Created || c.Default && op.Action == Upsert && c.IsZero(op.Record[column]))
}

// Check does the comparing of a compare-and-swap. Given the record that is
// stored under the operation's key, in the operation's schema, or nil, it
// reports whether to go ahead. If so, op.Record is ready to store; if not,
// op.Err and op.Actual say why. The adapter generates a key before it calls
// Check; unique indexes and setting op.Stored come after.
func (op *Op) Check(stored Record) bool {
	token := op.Schema.Token
	if stored == nil || op.Where != nil && !op.Where.Match(stored) {
		if op.Action == Update || op.Action == Delete {
			op.Err = contracts.ErrNotFound
		}
		return op.Err == nil
	}
	var actual Value
	if token != nil {
		actual = token.Read(stored[token.Column])
	}
	switch {
	case op.Action == Insert:
		op.Err = op.Schema.takenKey()
	case op.IfAbsent, !op.Expect.IsNull() && op.Expect != actual:
		op.Err, op.Actual = contracts.ErrConflict, actual
	case op.Action == Upsert && (actual.Kind() == KindInt || actual.Kind() == KindTime):
		op.Record[token.Column] = token.Next(actual)
	}
	return op.Err == nil
}
