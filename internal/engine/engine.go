// Package engine holds repokit's rules, once for all adapters: it plans, locks,
// changes, writes, commits, writes back and retries. It is untyped; an entity
// is a pointer to a struct that a [mapping.Mapping] knows.
//
// The write path starts in save.go, transactions in transact.go, and reads in
// get.go and find.go.
package engine

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// Config holds a store's options.
type Config struct {
	Require     []capabilities.Feature
	Attempts    int
	LockTimeout time.Duration
	Logger      *slog.Logger                 // may be nil
	Observer    func(context.Context, Event) // may be nil
}

// Engine runs one store's work on its adapter.
type Engine struct {
	adapter  adapters.Adapter
	cascader adapters.Cascader // the adapter, or nil
	report   capabilities.Report
	config   Config
	gate     gate
	stats    counters
	invalid  entitySet // copies without a token that hold undone work
	close    func() error

	workspaces chan *workspace

	mu          sync.RWMutex
	collections map[collectionID]*Collection
}

// New probes the adapter and takes it over. If it fails, it closes the adapter.
func New(ctx context.Context, adapter adapters.Adapter, config Config) (*Engine, error) {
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
	e := &Engine{adapter: adapter, report: report, config: config, collections: map[collectionID]*Collection{}}
	e.cascader, _ = adapter.(adapters.Cascader)
	e.workspaces = make(chan *workspace, keptWorkspaces)
	e.close = sync.OnceValue(e.shutDown)
	return e, nil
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
	case report.RawSQL && !lender:
		lack = "RawSQL but is no adapters.SQLLender"
	default:
		return nil
	}
	return invalidf("the %s adapter reports %s", report.Adapter, lack)
}

// Capabilities returns the report that New found.
func (e *Engine) Capabilities() capabilities.Report { return e.report }

// Probe asks the backend again.
func (e *Engine) Probe(ctx context.Context) (report capabilities.Report, err error) {
	if err = e.admit(ctx); err == nil {
		err = e.direct(func(adapters.Session) (err error) {
			report, err = e.adapter.Probe(ctx)
			return err
		})
	}
	return report, Word("probe", "", nil, err)
}

// Close rolls back open transactions and closes the adapter.
func (e *Engine) Close() error { return e.close() }

func (e *Engine) shutDown() error {
	// A call that waits for a lock ends by itself within the lock timeout. One
	// that takes longer is stuck, and closing the adapter is what ends it.
	e.gate.shut(e.config.LockTimeout + time.Second)
	return Word("close", "", nil, e.adapter.Close())
}

// admit is the check with which every operation starts.
func (e *Engine) admit(ctx context.Context) error {
	switch {
	case ctx == nil:
		return invalidf("the context is nil")
	case e.gate.closed.Load():
		return contracts.ErrClosed
	default:
		return ctx.Err()
	}
}

// direct makes a call to the adapter outside any transaction.
func (e *Engine) direct(do func(adapters.Session) error) error {
	if err := e.gate.enter(nil); err != nil {
		return err
	}
	defer e.gate.leave(nil)
	return do(e.adapter)
}

func (e *Engine) hasLocks() bool    { return e.report.Locking != capabilities.NoLocking }
func (e *Engine) hasRowLocks() bool { return e.report.Locking == capabilities.RowLocking }

// lacks returns ErrNotSupported for work that needs what the adapter does not have.
func (e *Engine) lacks(work string, feature capabilities.Feature) error {
	return fmt.Errorf("%w: %s needs %s, which the %s adapter lacks", contracts.ErrNotSupported, work, feature, e.report.Adapter)
}
