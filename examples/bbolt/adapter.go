// Package bbolt is a complete repokit adapter for go.etcd.io/bbolt, written
// against public packages only. Importing it registers URLs of the form
// bbolt://FILE.
//
// It has atomic batches, transactions and database locking, and leaves
// filtering and sorting to the engine. bbolt lets one store at a time open a file.
package bbolt

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

func init() { adapters.Register("bbolt", open) }

// A writer that outgrows the memory map waits for every reader. Mapping this
// much from the start keeps snapshots from blocking writers in a smaller file.
const mapSize = 1 << 30

type adapter struct {
	db *bolt.DB
	// writer is held by the transaction that may write. bbolt has such a lock
	// too, but a wait for that one can be neither cancelled nor timed out.
	writer chan struct{}
}

var _ adapters.Transactor = (*adapter)(nil)

func open(_ context.Context, url string) (adapters.Adapter, error) {
	path := strings.TrimPrefix(url, "bbolt://")
	if path == "" || strings.Contains(path, "?") {
		return nil, fmt.Errorf("%w: the URL must be bbolt://FILE, with no options", contracts.ErrInvalid)
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, InitialMmapSize: mapSize})
	if err != nil {
		return nil, classify(err)
	}
	return &adapter{db: db, writer: make(chan struct{}, 1)}, nil
}

func (*adapter) Probe(ctx context.Context) (capabilities.Report, error) {
	return capabilities.Report{
		Adapter:     "bbolt",
		Version:     "1",
		AtomicBatch: true,
		Concurrency: true,
		Locking:     capabilities.DatabaseLocking,
		Durable:     true,
	}, ctx.Err()
}

func (a *adapter) Prepare(ctx context.Context, req adapters.PrepareRequest) error {
	// Look first, so that a collection that is ready waits for no writer.
	err := a.view(ctx, func(t *tx) error { return t.prepare(req.Schema, adapters.SchemaVerify) })
	if !errors.Is(err, contracts.ErrSchema) || req.Mode == adapters.SchemaVerify {
		return err
	}
	return a.update(ctx, req.LockTimeout, func(t *tx) error { return t.prepare(req.Schema, req.Mode) })
}

func (a *adapter) Get(ctx context.Context, req adapters.GetRequest) error {
	return a.view(ctx, func(t *tx) error { return t.Get(ctx, req) })
}

func (a *adapter) Scan(ctx context.Context, req adapters.ScanRequest) error {
	return a.view(ctx, func(t *tx) error { return t.Scan(ctx, req) })
}

func (a *adapter) Write(ctx context.Context, req adapters.WriteRequest) error {
	err := a.update(ctx, req.LockTimeout, func(t *tx) error { return t.Write(ctx, req) })
	if err != nil {
		for i := range req.Ops {
			req.Ops[i].Stored = false // applied, but not committed
		}
	}
	return err
}

func (a *adapter) Close() error { return a.db.Close() }

func (a *adapter) view(ctx context.Context, read func(*tx) error) error {
	t, err := a.begin(ctx, adapters.BeginRequest{ReadOnly: true})
	if err != nil {
		return err
	}
	defer t.Rollback()
	return read(t)
}

func (a *adapter) update(ctx context.Context, lockTimeout time.Duration, write func(*tx) error) error {
	t, err := a.begin(ctx, adapters.BeginRequest{LockTimeout: lockTimeout})
	if err != nil {
		return err
	}
	defer t.Rollback()
	if err := write(t); err != nil {
		return err
	}
	return t.Commit(ctx)
}

// classify gives its kind to an error of bbolt's that came before any commit.
func classify(err error) error {
	kind := contracts.ErrUnavailable
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("%w: another store has the file open: %w", kind, err)
	case errors.Is(err, bolterrors.ErrDatabaseNotOpen):
		kind = contracts.ErrClosed
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum):
		kind = contracts.ErrCorrupt
	}
	return fmt.Errorf("%w: %w", kind, err)
}
