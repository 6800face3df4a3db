// Package engine wires the parts of a store together. Those parts hold repokit's
// rules, once for all adapters, and import one another in one direction only:
//
//	engine
//	write, read    the write path; get, find, page and stream
//	report         an application's own queries, scanned into structs
//	txn            an application's transaction
//	receipt        work that is stored exactly once
//	backend, plan  every call to the adapter; how work will run
//	locking        the lock policy
//	filter, undo   queries; the undo log
//	collection     a struct type bound to a collection
//
// All of them are untyped: an entity is a pointer to a struct that a [mapping.Mapping] knows.
package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/plan"
	"github.com/repokit/repokit/internal/read"
	"github.com/repokit/repokit/internal/receipt"
	"github.com/repokit/repokit/internal/txn"
	"github.com/repokit/repokit/internal/write"
	"github.com/repokit/repokit/query"
)

// Engine is one store. It is safe for concurrent use.
type Engine struct {
	txn.Runner
	*write.Path
}

// New probes the adapter and takes it over. If it fails, it closes the adapter.
func New(ctx context.Context, adapter adapters.Adapter, config backend.Config) (*Engine, error) {
	b, err := backend.Open(ctx, adapter, config)
	if err != nil {
		return nil, err
	}
	_, comparesDecimals := adapter.(adapters.DecimalComparer)
	planner := &plan.Planner{
		Report: b.Report, Attempts: config.Attempts, AttemptsSet: config.AttemptsSet, LockTimeout: config.LockTimeout,
		Collections: &collection.Registry{ComparesDecimals: comparesDecimals, CheckFragment: filter.FragmentCheck(adapter, b.Report)},
	}
	var receipts *receipt.Book
	if config.Receipts != nil {
		if receipts, err = receipt.Open(ctx, b, *config.Receipts, config.LockTimeout); err != nil {
			_ = b.Close() // the first error is the one that explains
			return nil, err
		}
	}
	return &Engine{Runner: txn.Runner{Backend: b, Planner: planner, Receipts: receipts}, Path: write.NewPath(b, planner, receipts)}, nil
}

// ForgetReceipts deletes the receipts that were written before a time, and counts them.
func (e *Engine) ForgetReceipts(ctx context.Context, before time.Time) (count int, err error) {
	c := e.Backend.NewCall("forget receipts", "")
	switch err = e.Backend.Admit(ctx); {
	case err != nil:
	case txn.Of(ctx, e.Backend) != nil:
		err = errs.Invalidf("it commits as it goes, so it cannot be part of a transaction")
	default:
		c.Attempts = 1
		count, err = e.Receipts.Forget(ctx, &c, before)
	}
	return count, c.Finish(ctx, c.Word(nil, err))
}

// Probe asks the backend again what it can do.
func (e *Engine) Probe(ctx context.Context) (report capabilities.Report, err error) {
	if err = e.Backend.Admit(ctx); err == nil {
		err = e.Backend.Direct(func(adapters.Session) (err error) {
			report, err = e.Backend.Adapter.Probe(ctx)
			return err
		})
	}
	return report, errs.Word("probe", "", nil, err)
}

// Repository reads and writes one collection.
type Repository struct {
	*read.Reader
	*write.Writer
}

// Repository binds a type to the named collection, and has the adapter prepare it.
func (e *Engine) Repository(
	ctx context.Context, m *mapping.Mapping, name string, mode adapters.SchemaMode, options collection.Options,
) (*Repository, error) {
	b, timeout := e.Backend, e.Planner.LockTimeout
	if err := b.Admit(ctx); err != nil {
		return nil, err
	}
	if options.NativeComparison {
		var err error
		if options.NativeComparison, err = filter.ComparesNatively(b.Adapter); err != nil {
			return nil, err
		}
	}
	c, err := e.Planner.Collections.Bind(m, name, options)
	if err != nil {
		return nil, err
	}
	if options.ReadOnly {
		mode = adapters.SchemaVerify
	} else if c.HasToken() && !b.Report.Concurrency {
		return nil, errs.Lacks(b.Report, "a token", capabilities.Concurrency)
	}
	// Changing the schema would wait for the lock that this very transaction holds.
	scope := txn.Of(ctx, b)
	blocked := mode != adapters.SchemaVerify && b.Report.Locking == capabilities.DatabaseLocking && scope.IsOpen() && !scope.IsJoined()
	if blocked {
		mode = adapters.SchemaVerify
	}
	err = e.Preparing(ctx, func(preparer txn.Preparer, session adapters.Session) error {
		var found adapters.Storage
		if err := preparer.Prepare(ctx, adapters.PrepareRequest{Schema: c.Schema, Mode: mode, LockTimeout: timeout, Found: &found}); err != nil {
			return err
		}
		c.Learn(found)
		all := adapters.QueryRequest{Schema: c.Schema, Where: adapters.Condition{Op: query.OpAll}, LockTimeout: timeout}
		return c.LearnSpellings(func(yield adapters.Yield) error { return filter.InStoredOrder(ctx, session, all, yield) })
	})
	if blocked && errors.Is(err, contracts.ErrSchema) {
		err = fmt.Errorf("%w; the schema cannot change inside a transaction, so call For before it", err)
	}
	if err != nil {
		return nil, err
	}
	return &Repository{Reader: read.NewReader(b, c), Writer: e.Writer(c)}, nil
}

// DDL returns the statements that would create the collection.
func (e *Engine) DDL(m *mapping.Mapping, name string) (string, error) {
	schema, err := m.Schema(name)
	if err != nil {
		return "", err
	}
	writer, ok := e.Backend.Adapter.(adapters.DDLWriter)
	if !ok {
		return "", errs.Lacks(e.Backend.Report, "DDL", "SQL")
	}
	return writer.DDL(schema)
}
