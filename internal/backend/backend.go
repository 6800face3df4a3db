// Package backend stands between the engine and a store's adapter. Every call that does
// I/O goes through it, but for raw SQL outside a transaction. It holds to these rules:
//
//   - After Close has begun, no read, write or commit starts.
//   - An adapter's transaction is ended exactly once, and never while a call is inside it.
//   - Each lock wait, conflict, deadlock and lock timeout is counted once, and each
//     [Call] is reported to the observer once.
package backend

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
)

// Config holds a store's options.
type Config struct {
	Require     []capabilities.Feature
	Attempts    int
	AttemptsSet bool // by the application
	LockTimeout time.Duration
	Receipts    *adapters.SchemaMode         // nil if the store keeps none
	Logger      *slog.Logger                 // may be nil
	Observer    func(context.Context, Event) // may be nil
}

// Backend is an open adapter. It is safe for concurrent use.
type Backend struct {
	// Report is what the adapter could do when it was opened.
	Report capabilities.Report
	// Adapter is for asking which optional interfaces it has. Calls go through [Call.Use] or [Backend.Direct].
	Adapter adapters.Adapter

	cascader adapters.Cascader // the adapter, or nil
	config   Config
	users    users
	stats    counters
	lifetime context.Context
	close    func() error
}

// Open probes the adapter and takes it over. If it fails, it closes the adapter.
func Open(ctx context.Context, adapter adapters.Adapter, config Config) (*Backend, error) {
	report, err := adapter.Probe(ctx)
	if err == nil {
		err = checkClaims(adapter, report)
	}
	if err == nil {
		err = report.Require(config.Require...)
	}
	if err != nil {
		_ = adapter.Close() // the first error is the one that explains
		return nil, err
	}
	b := &Backend{Report: report, Adapter: adapter, config: config}
	b.cascader, _ = adapter.(adapters.Cascader)
	lifetime, end := context.WithCancel(context.Background())
	b.lifetime = lifetime
	b.close = sync.OnceValue(func() error {
		end()
		// A call that waits for a lock ends by itself within the lock timeout. One
		// that takes longer is stuck, and closing the adapter is what ends it.
		b.users.dismiss(config.LockTimeout + time.Second)
		return errs.Word("close", "", nil, adapter.Close())
	})
	return b, nil
}

// checkClaims refuses a report that the adapter has no methods to honour.
func checkClaims(adapter adapters.Adapter, report capabilities.Report) error {
	_, transactor := adapter.(adapters.Transactor)
	_, querier := adapter.(adapters.Querier)
	_, lender := adapter.(adapters.SQLLender)
	var lack string
	switch {
	case report.AtomicBatch && !transactor:
		lack = "AtomicBatch but is no adapters.Transactor"
	case report.Locking != capabilities.NoLocking && !report.AtomicBatch:
		lack = "locking but not AtomicBatch"
	case report.Locking == capabilities.RowLocking && !querier:
		lack = "row locking but is no adapters.Querier"
	case report.SkipLocked && report.Locking != capabilities.RowLocking:
		lack = "SkipLocked but not row locking"
	case report.QuestionLocks && report.Locking == capabilities.NoLocking:
		lack = "QuestionLocks but no locking"
	case report.RawSQL && !lender:
		lack = "RawSQL but is no adapters.SQLLender"
	default:
		return nil
	}
	return errs.Invalidf("the %s adapter reports %s", report.Adapter, lack)
}

// Close rolls back open transactions and closes the adapter.
func (b *Backend) Close() error { return b.close() }

// Lifetime returns a context that ends when Close begins.
func (b *Backend) Lifetime() context.Context { return b.lifetime }

// Admit is the check with which every operation starts.
func (b *Backend) Admit(ctx context.Context) error {
	switch {
	case ctx == nil:
		return errs.Invalidf("the context is nil")
	case b.users.closed.Load():
		return contracts.ErrClosed
	default:
		return ctx.Err()
	}
}

// Direct makes a call to the adapter outside any transaction.
func (b *Backend) Direct(do func(adapters.Session) error) error {
	if err := b.users.enter(nil); err != nil {
		return err
	}
	defer b.users.leave(nil)
	return do(b.Adapter)
}

// HasLocks reports whether the adapter locks rows or the whole database.
func (b *Backend) HasLocks() bool { return b.Report.Locking != capabilities.NoLocking }

// HasRowLocks reports whether the adapter locks rows.
func (b *Backend) HasRowLocks() bool { return b.Report.Locking == capabilities.RowLocking }

// Cascades reports whether an action on a collection may change other records, as a trigger does.
func (b *Backend) Cascades(schema *adapters.Schema, action adapters.Action) bool {
	return b.cascader != nil && b.cascader.Cascades(schema, action)
}
