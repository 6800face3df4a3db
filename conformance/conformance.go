// Package conformance is the test suite that every adapter must pass.
//
// It reads the adapter's own capability report. What the report claims must
// work, also under races and across a reopen; what it does not claim must be
// ErrNotSupported, with nothing changed. One test runs it all:
//
//	func TestConformance(t *testing.T) {
//		conformance.Run(t, conformance.Harness{
//			NewBackend: func(t *testing.T) func(context.Context) (adapters.Adapter, error) {
//				dir := t.TempDir()
//				return func(ctx context.Context) (adapters.Adapter, error) {
//					return myadapter.Open(ctx, dir)
//				}
//			},
//		})
//	}
//
// Each rule is a subtest named after it, under its topic, so that
// "go test -race -run TestConformance/tokens" checks one topic.
package conformance

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
)

// Harness gives the suite its backends. It may gain fields, so name those that you set.
type Harness struct {
	// NewBackend makes an empty, writable backend for one test, and removes it
	// in t.Cleanup. It returns a function that opens a new adapter on that
	// backend each time it is called. The suite closes the adapters.
	//
	// Tests run in parallel. Each gives its collections names of its own, so
	// backends that lock rows may all be one database.
	NewBackend func(t *testing.T) (open func(context.Context) (adapters.Adapter, error))

	// Exclusive means that a backend allows one open adapter at a time, as a
	// file that is locked by its opener does. Stores that race each other then
	// share that adapter.
	Exclusive bool
}

// Run checks every rule that applies to the adapter, in parallel subtests, and
// returns when they have ended. Each failure names the rule that was broken.
func Run(t *testing.T, h Harness) {
	t.Helper()
	require.NotNil(t, h.NewBackend, "conformance: Harness.NewBackend is not set")
	report := firstReport(t, h)
	for _, topic := range topics {
		t.Run(topic.name, func(t *testing.T) {
			for _, r := range topic.rules {
				if r.appliesTo(report) {
					t.Run(r.text, func(t *testing.T) {
						t.Parallel()
						r.check(newTrial(t, h, r.text))
					})
				}
			}
		})
	}
}

// firstReport returns the report that selects the rules.
func firstReport(t *testing.T, h Harness) capabilities.Report {
	t.Helper()
	first := newTrial(t, h, "a new backend is writable and has the interfaces that its claims need")
	require.False(first, first.report.ReadOnly, "the adapter reports ReadOnly")
	first.closeStores()
	return first.report
}

var topics = []struct {
	name  string
	rules []rule
}{
	{"capabilities", capabilityRules},
	{"store", storeRules},
	{"entities", entityRules},
	{"tokens", slices.Concat(tokenTableRules(), tokenRules, timeTokenRules)},
	{"owned", ownedRules},
	{"mutate", mutateRules},
	{"keys", keyRules},
	{"unique", slices.Concat(uniqueRules, duplicateRules)},
	{"copy", copyRules},
	{"upsert by", upsertByRules},
	{"batches", batchRules},
	{"atomic", atomicRules},
	{"locks", slices.Concat(lockRules, rowLockRules, absenceRules)},
	{"transactions", slices.Concat(transactionRules, nestingRules, retryRules, retryKeyRules, undoRules)},
	{"flows", flowRules},
	{"receipts", receiptRules},
	{"races", slices.Concat(raceRules, contentionRules)},
	{"programs", programRules()},
	{"questions", slices.Concat(questionRules, paymentRules, cycleRules, serializableRules)},
	{"names", nameRules()},
	{"operators", operatorRules},
	{"values", valueRules},
	{"decimals", decimalRules},
	{"queries", slices.Concat(filterRules, orderRules, offsetRules, sumRules, whereRules)},
	{"searches", slices.Concat(searchRules, fragmentRules)},
	{"schema", schemaRules},
	{"sql", rawSQLRules},
	{"adapter", adapterRules},
}

// rule is one promise, and the test of it.
type rule struct {
	text string
	// The rule applies to an adapter that claims all of with and none of without.
	with, without features
	check         func(*trial)
}

type features []capabilities.Feature

const (
	atomicBatch   = capabilities.AtomicBatch
	tokens        = capabilities.Concurrency
	locks         = capabilities.Locks
	rowLocks      = capabilities.RowLocks
	skipLocked    = capabilities.SkipLocked
	questionLocks = capabilities.QuestionLocks
	rawSQL        = capabilities.RawSQL
)

func (r rule) appliesTo(report capabilities.Report) bool {
	claimed := func(f capabilities.Feature) bool { return report.Require(f) == nil }
	return report.Require(r.with...) == nil && !slices.ContainsFunc(r.without, claimed)
}
