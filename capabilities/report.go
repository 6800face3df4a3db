// Package capabilities says what a store's backend can do, so that an
// application can refuse at start-up one that lacks what it needs.
package capabilities

import (
	"fmt"
	"slices"
	"strings"

	"github.com/repokit/repokit/contracts"
)

// Report describes a live backend. It prints as a table and marshals to JSON.
type Report struct {
	// Adapter is the adapter's name, such as "json", "sqlite" or "postgres".
	Adapter string `json:"adapter"`
	// Version is that of the database, or of the file format.
	Version string `json:"version"`
	// AtomicBatch means all-or-nothing batches, and transactions.
	AtomicBatch bool `json:"atomic_batch"`
	// Concurrency means that tokens are checked.
	Concurrency bool `json:"concurrency"`
	// Locking is what pessimistic work locks.
	Locking Locking `json:"locking"`
	// SkipLocked means that a query can pass over locked rows.
	SkipLocked bool `json:"skip_locked"`
	// QuestionLocks means that transactions which ask the same question take turns, also
	// if no row answers it, and that a transaction can lock a name of the application's.
	QuestionLocks bool `json:"question_locks"`
	// KeepsRowLocks means that a nested transaction or an atomic batch that fails leaves its rows locked
	// until the outermost transaction ends. It is a limit of some backends, so it is printed only where it holds.
	KeepsRowLocks bool `json:"keeps_row_locks,omitempty"`
	// NodeLocks means that the store uses one node of a cluster, and that its locks do not keep out
	// a program that writes on another. It too is printed only where it holds.
	NodeLocks bool `json:"node_locks,omitempty"`
	// RawSQL means that the store lends a connection for SQL.
	RawSQL bool `json:"raw_sql"`
	// Durable means that, with this deployment's settings, a write that returned nil is on disk.
	Durable bool `json:"durable"`
	// ReadOnly means that this deployment refuses writes: a standby, or a read-only file.
	ReadOnly bool `json:"read_only"`
}

// Feature is something that an application can require of a backend.
type Feature string

// The features. Locks is any [Locking] but NoLocking; RowLocks is RowLocking.
const (
	AtomicBatch   Feature = "AtomicBatch"
	Concurrency   Feature = "Concurrency"
	Locks         Feature = "Locks"
	RowLocks      Feature = "RowLocks"
	SkipLocked    Feature = "SkipLocked"
	QuestionLocks Feature = "QuestionLocks"
	RawSQL        Feature = "RawSQL"
)

// Require returns [contracts.ErrNotSupported], naming each feature that is missing.
func (r Report) Require(features ...Feature) error {
	var missing []string
	for _, feature := range features {
		if !r.has(feature) && !slices.Contains(missing, string(feature)) {
			missing = append(missing, string(feature))
		}
	}
	if len(missing) == 0 {
		return nil
	}
	return fmt.Errorf("%w: the %s adapter lacks %s", contracts.ErrNotSupported, r.Adapter, strings.Join(missing, ", "))
}

func (r Report) has(feature Feature) bool {
	switch feature {
	case AtomicBatch:
		return r.AtomicBatch
	case Concurrency:
		return r.Concurrency
	case Locks:
		return r.Locking != NoLocking
	case RowLocks:
		return r.Locking == RowLocking
	case SkipLocked:
		return r.SkipLocked
	case QuestionLocks:
		return r.QuestionLocks
	case RawSQL:
		return r.RawSQL
	}
	return false
}

// String returns the report as a table of two columns.
func (r Report) String() string {
	yes := map[bool]string{true: "yes", false: "no"}
	rows := [][2]string{
		{"Adapter", r.Adapter},
		{"Version", r.Version},
		{"AtomicBatch", yes[r.AtomicBatch]},
		{"Concurrency", yes[r.Concurrency]},
		{"Locking", r.Locking.String()},
		{"SkipLocked", yes[r.SkipLocked]},
		{"QuestionLocks", yes[r.QuestionLocks]},
		{"RawSQL", yes[r.RawSQL]},
		{"Durable", yes[r.Durable]},
		{"ReadOnly", yes[r.ReadOnly]},
	}
	if r.KeepsRowLocks {
		rows = append(rows, [2]string{"KeepsRowLocks", "yes"})
	}
	if r.NodeLocks {
		rows = append(rows, [2]string{"NodeLocks", "yes"})
	}
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = fmt.Sprintf("%-13s %s", row[0], row[1])
	}
	return strings.Join(lines, "\n")
}
