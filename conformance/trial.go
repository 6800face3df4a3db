package conformance

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

const (
	// patience bounds a trial, and any wait that should succeed. It is long
	// so that a busy machine breaks no rule.
	patience = 2 * time.Minute
	// briefly is the timeout of a wait that should fail.
	briefly = 50 * time.Millisecond
)

// trial is the test of one rule, on a backend of its own.
type trial struct {
	*testing.T
	ctx     context.Context
	store   *repokit.Store
	adapter adapters.Adapter // that of store
	report  capabilities.Report

	rule      string
	suffix    string // of every collection's name
	exclusive bool
	open      func(context.Context) (adapters.Adapter, error)
	stores    []*repokit.Store // those that own an adapter
}

func newTrial(t *testing.T, h Harness, rule string) *trial {
	t.Helper()
	tr := &trial{T: t, rule: rule, suffix: "_" + strings.ToLower(rand.Text()[:8]), exclusive: h.Exclusive}
	tr.open = h.NewBackend(t)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	t.Cleanup(tr.closeStores)
	tr.ctx = ctx
	tr.reopen()
	tr.report = tr.store.Capabilities()
	return tr
}

// Errorf is what every assertion fails through, so each failure names the rule.
func (t *trial) Errorf(format string, args ...any) {
	t.Helper()
	t.T.Errorf("broken rule: %s\n%s", t.rule, fmt.Sprintf(format, args...))
}

// reopen closes every store and opens a new one.
func (t *trial) reopen(opts ...repokit.Option) {
	t.Helper()
	t.closeStores()
	t.store, t.adapter = t.openStore(opts)
}

// secondStore opens another store on the backend, as another process would.
func (t *trial) secondStore(opts ...repokit.Option) *repokit.Store {
	t.Helper()
	if t.exclusive {
		return t.newStore(t.adapter, opts) // never closed: the adapter is the first store's
	}
	store, _ := t.openStore(opts)
	return store
}

// impatientStore is a second store that waits only briefly for locks.
func (t *trial) impatientStore() *repokit.Store {
	t.Helper()
	return t.secondStore(repokit.WithLockTimeout(briefly))
}

func (t *trial) openStore(opts []repokit.Option) (*repokit.Store, adapters.Adapter) {
	t.Helper()
	adapter, err := t.open(t.ctx)
	require.NoError(t, err, "opening the adapter")
	store := t.newStore(adapter, opts)
	t.stores = append(t.stores, store)
	return store, adapter
}

func (t *trial) newStore(adapter adapters.Adapter, opts []repokit.Option) *repokit.Store {
	t.Helper()
	store, err := repokit.New(t.ctx, adapter, append([]repokit.Option{repokit.WithLockTimeout(patience)}, opts...)...)
	require.NoError(t, err, "making a store of the adapter")
	return store
}

func (t *trial) closeStores() {
	t.Helper()
	for _, store := range t.stores {
		assert.NoError(t, store.Close(), "closing the store")
	}
	t.stores = nil
}

// modes lists the ways in which the adapter can save a batch.
func (t *trial) modes() []contracts.BatchOptions {
	if t.report.AtomicBatch {
		return []contracts.BatchOptions{bestEffort, allOrNothing}
	}
	return []contracts.BatchOptions{bestEffort}
}

// transact runs fn in a transaction that must commit.
func (t *trial) transact(fn func(context.Context) error) {
	t.Helper()
	require.NoError(t, t.store.Transact(t.ctx, fn))
}

// together starts n calls at the same moment, and returns their errors.
func together(n int, call func(i int) error) []error {
	errs := make([]error, n)
	start := make(chan struct{})
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	calls.Wait()
	return errs
}
