package repokit

import (
	"context"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/engine"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/internal/write"
)

// Store is an open backend. It is safe for concurrent use, and several
// processes may open the same one.
type Store struct {
	engine *engine.Engine
}

// Open opens the store at a URL: json://DIR, sqlite://FILE, sqlite://:memory:,
// postgres://… or that of any other registered adapter. It also takes the strings
// of other tools, such as "host=… dbname=…" and file:app.db.
func Open(ctx context.Context, url string, opts ...Option) (*Store, error) {
	return open(ctx, opts, func() (adapters.Adapter, error) { return adapters.Open(ctx, url) })
}

// New makes a store of an open adapter. The store owns the adapter, and closes
// it in Close, or at once if New fails.
func New(ctx context.Context, adapter adapters.Adapter, opts ...Option) (*Store, error) {
	if adapter == nil {
		return nil, invalid("open", "the adapter is nil")
	}
	taken := false
	store, err := open(ctx, opts, func() (adapters.Adapter, error) {
		taken = true
		return adapter, nil
	})
	if !taken {
		_ = adapter.Close() // the first error is the one that explains
	}
	return store, err
}

// open checks the arguments before it connects, so that bad ones create nothing.
func open(ctx context.Context, opts []Option, connect func() (adapters.Adapter, error)) (*Store, error) {
	if ctx == nil {
		return nil, invalid("open", "the context is nil")
	}
	config, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	adapter, err := connect()
	if err != nil {
		return nil, errs.Word("open", "", nil, err)
	}
	if a, ok := adapter.(interface{ StatedLockTimeout() time.Duration }); ok && a.StatedLockTimeout() > 0 {
		config, _ = newConfig(append([]Option{WithLockTimeout(a.StatedLockTimeout())}, opts...)) // they were checked above
	}
	e, err := engine.New(ctx, adapter, config)
	if err != nil {
		return nil, errs.Word("open", "", nil, err)
	}
	return &Store{engine: e}, nil
}

// Capabilities returns what the backend could do when the store was opened.
func (s *Store) Capabilities() capabilities.Report { return s.engine.Backend.Report }

// Probe asks the live backend again. It writes nothing, so it suits a health check.
func (s *Store) Probe(ctx context.Context) (capabilities.Report, error) { return s.engine.Probe(ctx) }

// Save runs batches, which may be of several types, as one batch in the order given.
func (s *Store) Save(ctx context.Context, opts contracts.BatchOptions, batches ...contracts.Batch) (contracts.BatchResult, error) {
	queues := make([]*write.Batch, len(batches))
	for i, b := range batches {
		own, ok := b.(interface{ untyped() *write.Batch })
		if !ok {
			return contracts.BatchResult{}, invalid("save", "a batch is nil, or was not made by a repository")
		}
		queues[i] = own.untyped()
	}
	return s.engine.Save(ctx, opts, queues)
}

// Transact runs fn in a transaction, which every repository of this store joins
// through the context that fn is given. Reads lock the entities that they
// return, and transactions that ask the same question take turns, so plain code
// that looks, decides and writes is safe.
//
// It returns nil only if all that reported success is committed. An error, a
// panic or a cancel rolls back, and restores the tokens and keys in the
// caller's structs. After a conflict or a deadlock fn runs again, so it should
// load what it changes, and leave outside effects to [AfterCommit]. A nested
// Transact undoes only its own work when it fails.
func (s *Store) Transact(ctx context.Context, fn func(context.Context) error) error {
	return s.engine.Transact(ctx, contracts.TxOptions{}, fn)
}

// TransactWith is [Store.Transact] with options, such as a declared flow.
func (s *Store) TransactWith(ctx context.Context, opts contracts.TxOptions, fn func(context.Context) error) error {
	return s.engine.Transact(ctx, opts, fn)
}

// Lock waits until no other transaction, in any process, holds the name, and holds
// it until the context's transaction ends. It is for a rule that transactions check
// by different questions, and protects only against those that take the same lock.
//
// The wait ends in ErrLockTimeout like any other. Outside a transaction, or in a read-only
// one, Lock is ErrInvalid. Above READ COMMITTED, make it the transaction's first
// call: a later one cannot renew the snapshot, so it costs an attempt.
func (s *Store) Lock(ctx context.Context, name string) error { return s.engine.Lock(ctx, name) }

// AfterCommit runs fn once, after the outermost transaction of the context has
// committed, and never if the work that asked for it is rolled back, or is a
// Mutate that fails. Outside a transaction it runs fn at once.
func AfterCommit(ctx context.Context, fn func()) {
	if fn != nil {
		txn.AfterCommit(ctx, fn)
	}
}

// SQL lends fn a connection for joins and reports: the transaction's, if the
// context carries one, or else a pooled one. Tokens play no part in raw SQL. In
// a transaction, a statement that fails makes the transaction fail. Outside one,
// any statement may write: nil means stored, ErrOutcomeUnknown that it may be, and
// any other error that it is not. Session state ends with fn, or with its transaction.
func (s *Store) SQL(ctx context.Context, fn func(contracts.DBTX) error) error {
	return s.engine.SQL(ctx, "sql", fn)
}

// Close rolls back open transactions and frees the backend. From then on, calls
// return ErrClosed. Closing again does nothing more.
func (s *Store) Close() error { return s.engine.Backend.Close() }
