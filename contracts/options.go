package contracts

import (
	"database/sql"
	"time"

	"github.com/repokit/repokit/strategy"
)

// BatchOptions say how a batch is saved. The zero value is best-effort.
type BatchOptions struct {
	// RequireAtomic stores all items or none. An adapter that cannot promise
	// that returns ErrNotSupported before anything runs.
	RequireAtomic bool
	// Payment marks work that moves money. It takes locks and is always atomic.
	Payment bool
	// Transition marks work whose effects are not idempotent. It takes locks,
	// and gets one attempt unless Attempts is set.
	Transition bool
	// Strategy overrides the selector. Zero selects automatically.
	Strategy strategy.Strategy
	// Attempts is how often to try in all. Zero means the store's setting.
	// Inside a transaction it limits the attempts of the outermost one.
	Attempts int
	// LockTimeout bounds each wait for locks. Zero means the store's setting.
	LockTimeout time.Duration
	// IdempotencyKey, if not empty, makes the batch atomic and stores it at most once: a
	// later call with the key is ErrRepeated. It may hold any bytes, up to 1,024,
	// and needs a store that was opened with WithReceipts.
	IdempotencyKey string
}

// MutateOptions say how one entity is mutated. The fields mean what they do in [BatchOptions].
type MutateOptions struct {
	Payment, Transition bool
	Strategy            strategy.Strategy
	Attempts            int
	LockTimeout         time.Duration
	IdempotencyKey      string
}

// TxOptions say how a transaction runs.
type TxOptions struct {
	// Flow declares the work, so that the selector can decide what to lock. A
	// write to a collection that it does not name is ErrInvalid. Without a
	// flow, every read locks the entities that it returns.
	Flow strategy.Flow
	// Isolation is READ COMMITTED if zero, whatever the database's default is.
	Isolation sql.IsolationLevel
	// Strategy overrides the selector. Zero selects automatically.
	Strategy strategy.Strategy
	// Attempts is how often to try in all. Zero means the store's setting.
	// Inside a transaction it limits the attempts of the outermost one.
	Attempts int
	// LockTimeout bounds each wait for locks. Zero means the store's setting.
	LockTimeout time.Duration
	// IdempotencyKey is as in [BatchOptions]. A read-only flow cannot have one.
	IdempotencyKey string
}
