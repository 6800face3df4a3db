package conformance_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/conformance"
	"github.com/repokit/repokit/contracts"
)

type opener = func(context.Context) (adapters.Adapter, error)

var locking = capabilities.Report{Concurrency: true, AtomicBatch: true, Locking: capabilities.DatabaseLocking}

// sharing returns a harness whose adapters on one backend are all the same value.
func sharing(newAdapter func() adapters.Adapter) conformance.Harness {
	return conformance.Harness{NewBackend: func(*testing.T) opener {
		adapter := newAdapter()
		return func(context.Context) (adapters.Adapter, error) { return adapter, nil }
	}}
}

func TestAnAdapterWithOnlyTheRequiredMethodsPasses(t *testing.T) {
	conformance.Run(t, sharing(func() adapters.Adapter { return newMemory(capabilities.Report{Concurrency: true}) }))
}

func TestAnAdapterThatClaimsNothingPasses(t *testing.T) {
	conformance.Run(t, sharing(func() adapters.Adapter { return newMemory(capabilities.Report{}) }))
}

func TestAnAdapterWithAtomicBatchesButNoLocksPasses(t *testing.T) {
	conformance.Run(t, sharing(func() adapters.Adapter {
		return transactional{newMemory(capabilities.Report{Concurrency: true, AtomicBatch: true})}
	}))
}

// This is the adapter that each flaw is put into, so it shows that the flaws alone fail the suite.
func TestAnAdapterWithTransactionsLocksAndQueriesPasses(t *testing.T) {
	conformance.Run(t, flaw{}.harness())
}

// exclusive is the one open adapter of its backend.
type exclusive struct {
	transactional
	open *atomic.Bool
}

func (e exclusive) Close() error {
	e.open.Store(false)
	return nil
}

func TestABackendThatAllowsOneOpenAdapterPasses(t *testing.T) {
	conformance.Run(t, conformance.Harness{Exclusive: true, NewBackend: func(*testing.T) opener {
		adapter := exclusive{transactional{newMemory(locking)}, new(atomic.Bool)}
		return func(context.Context) (adapters.Adapter, error) {
			if adapter.open.Swap(true) {
				return nil, contracts.ErrUnavailable
			}
			return adapter, nil
		}
	}})
}
