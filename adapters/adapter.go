// Package adapters defines what a storage backend implements, and the registry
// that finds one by URL.
//
// An adapter stores records and nothing else. Tokens, batches, retries,
// strategies and the wording of errors are the engine's. [Adapter] is all that
// is required, and is enough for a key-value store with compare-and-swap;
// [Transactor], [Querier], [ExtendedQuerier], [FragmentChecker], [SQLLender], [Cascader],
// [DDLWriter] and [DecimalComparer] are optional. These interfaces never gain a method.
// Requests may gain fields, whose zero value keeps today's meaning.
//
// # Errors
//
// An adapter classifies an error by wrapping one of package contracts' errors
// together with the cause, as in
//
//	fmt.Errorf("%w: %w", contracts.ErrUnavailable, err)
//
// and the engine adds the operation, the collection, the key and advice. When a
// context ends, the error wraps the context's. Every error from a write or a
// commit promises that the write was not stored, except
// [contracts.ErrOutcomeUnknown]. No error holds a password.
//
// # Waiting
//
// The LockTimeout of a request is above zero, and bounds the whole of that
// call's wait for locks. Past it, the error is [contracts.ErrLockTimeout].
//
// # Memory
//
// Records and keys are lent for one call. An adapter copies those that it
// keeps, and yields only records that it can afford to have overwritten.
package adapters

import (
	"context"
	"time"

	"github.com/repokit/repokit/capabilities"
)

// Adapter is a backend. It is safe for concurrent use.
type Adapter interface {
	// Session runs reads and writes outside any transaction. What Write reports
	// as stored is committed, and visible to every later read.
	Session

	// Probe asks the live backend what it can do. It writes nothing. A store
	// does not open if the report claims what the adapter has no methods for.
	Probe(ctx context.Context) (capabilities.Report, error)

	// Prepare makes a collection ready, as far as the mode allows, or returns
	// ErrSchema with each difference. It is called before any other request with
	// that *Schema, and may be called again. The pointer is stable, so an adapter
	// may key its own state by it. Several schemas may name one collection.
	//
	// A store without columns has only the collection and its unique indexes to
	// verify. The caller may have a transaction open, so Prepare looks before it locks.
	Prepare(ctx context.Context, req PrepareRequest) error

	// Close frees everything. It is called once, after open transactions have
	// been rolled back. A call that is stuck may still be running, and should
	// then end with an error.
	Close() error
}

// Session reads and writes records, inside or outside a transaction.
type Session interface {
	// Get yields the stored records that have the keys, in any order, all as of one moment.
	Get(ctx context.Context, req GetRequest) error

	// Scan yields a collection's records in key order. It is not called on a
	// session that is a [Querier].
	Scan(ctx context.Context, req ScanRequest) error

	// Write applies the operations in order, and sets the outcome of each. An
	// operation's check and its change are one atomic step, among all the
	// processes that can have the store open, and one that fails changes nothing.
	//
	// The returned error is for what is no operation's fault, such as a lock
	// timeout or a full disk. Outside a transaction, Stored must be true to the
	// facts even then; it stays false where the outcome is unknown.
	Write(ctx context.Context, req WriteRequest) error
}

// Yield receives one record of a read, and does not call the adapter. If it
// returns an error, the read stops and returns that error, and a transaction
// stays usable.
type Yield func(Record) error

// PrepareRequest asks for a collection to be made ready.
type PrepareRequest struct {
	Schema      *Schema
	Mode        SchemaMode
	LockTimeout time.Duration
	// Found, if not nil, points to a zero Storage, which Prepare may fill in.
	Found *Storage
}

// GetRequest asks for records by key.
type GetRequest struct {
	Schema *Schema
	// Keys are distinct and in key order. A key that is not stored yields nothing.
	Keys  []Key
	Yield Yield
	// KeysOnly means that Yield reads only the key, so the record may end there.
	KeysOnly bool
	// Lock asks to lock the rows, in key order, until the transaction ends, and
	// to yield them as they are once locked: a row that was deleted and added again
	// during the wait is found. One that the caller may only read is yielded without
	// a lock. Lock is set only in a transaction of an adapter that reports row locking.
	Lock bool
	// Share may come with Lock to an adapter that reports QuestionLocks. It asks
	// for locks that keep out writers, but not others who share.
	Share bool
	// Intents may come with Lock, and has for each key what is to be done to it, so that an adapter
	// can do no more than that takes. Insert means that it does not matter whether the key is
	// found. Without Intents, each is Update.
	Intents []Action
	// MayReplay permits the adapter to return [ErrReplay] where it would have to wait out of key order.
	MayReplay bool
	// Reserve comes with Lock, and lists in key order the keys that the
	// transaction may go on to insert. An absent row cannot be locked, so an
	// adapter may first take some other lock for each, to keep inserts from
	// deadlocking. It then takes the same lock in an insert outside a transaction.
	// Keys may be empty. Reserve is empty if the transaction would have more than 64 in all.
	Reserve []Key
	// Queue comes with Lock and no keys, from a transaction that is to insert too many
	// to reserve. An adapter may ignore it, or wait until the others that have asked the
	// same of this collection have ended. Unlike any other wait, this one returns nil
	// if LockTimeout runs out, and the transaction goes on.
	Queue bool
	// Names comes with Lock and no keys, and only to an adapter that reports QuestionLocks. It asks to lock
	// each name until the transaction ends or rolls back to an earlier savepoint. The adapter takes them in one
	// order for all processes; a transaction never waits for itself. Names that belong to no
	// collection come with an empty Schema. A transaction locks at most 64, with those of Reserve, and a few for each collection.
	Names []Name
	// Wait is WaitInOrder unless the adapter reports QuestionLocks.
	Wait        Wait
	LockTimeout time.Duration
}

// ScanRequest asks for a collection's records in key order.
type ScanRequest struct {
	Schema *Schema
	// After, if not nil, leaves out the records up to and including that key.
	After       Key
	Yield       Yield
	LockTimeout time.Duration
}
