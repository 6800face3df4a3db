package repokit

import (
	"time"

	"github.com/repokit/repokit/strategy"
)

// Stats counts what a store has done since it was opened.
type Stats struct {
	// Commits counts stored single writes, batches and transactions. Work inside a transaction counts with it.
	Commits int64
	// Conflicts counts stale tokens and serialization failures, retried or not.
	Conflicts int64
	// Retries counts attempts after the first.
	Retries int64
	// Deadlocks counts those that the database broke by failing this store's work.
	Deadlocks int64
	// LockTimeouts counts waits for a lock that ran out.
	LockTimeouts int64
	// LockWait is the time spent taking locks. A single write that locks and
	// writes in one step does not add to it.
	LockWait time.Duration
}

// Stats returns the store's counters.
func (s *Store) Stats() Stats { return Stats(s.engine.Backend.Stats()) }

// Event describes one finished operation, for metrics and tracing.
type Event struct {
	// Op is the method's name in lower-case words, such as "get", "delete by
	// key", "save" or "transact". A With variant has the plain method's name.
	Op string
	// Collection is empty for a transaction, for SQL, and for a batch over several.
	Collection string
	// Decision is the selector's; for a read inside a transaction, the
	// transaction's. It is zero if the operation was refused before that.
	Decision strategy.Decision
	// Attempts is how often the operation was tried.
	Attempts int
	// Start and Duration cover all attempts.
	Start    time.Time
	Duration time.Duration
	// LockWait is the part of Duration that was spent taking locks, as in [Stats].
	LockWait time.Duration
	// Err is what the caller gets.
	Err error
}
