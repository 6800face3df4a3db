package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// Event converts to repokit.Event, which documents it.
type Event struct {
	Op                 string
	Collection         string
	Decision           strategy.Decision
	Attempts           int
	Start              time.Time
	Duration, LockWait time.Duration
	Err                error
}

// Stats converts to repokit.Stats, which documents it.
type Stats struct {
	Commits, Conflicts, Retries, Deadlocks, LockTimeouts int64
	LockWait                                             time.Duration
}

type counters struct {
	commits, conflicts, retries, deadlocks, lockTimeouts, lockWait atomic.Int64
}

// Stats returns the counters.
func (e *Engine) Stats() Stats {
	return Stats{
		Commits:      e.stats.commits.Load(),
		Conflicts:    e.stats.conflicts.Load(),
		Retries:      e.stats.retries.Load(),
		Deadlocks:    e.stats.deadlocks.Load(),
		LockTimeouts: e.stats.lockTimeouts.Load(),
		LockWait:     time.Duration(e.stats.lockWait.Load()),
	}
}

// call is one operation of the public API, from its start to its event.
type call struct {
	Event
	engine      *Engine
	lockTimeout time.Duration
	impatient   bool // the present pass waits only briefly for locks; see queue.go
}

func (e *Engine) newCall(op, collection string) call {
	c := call{Event: Event{Op: op, Collection: collection}, engine: e, lockTimeout: e.config.LockTimeout}
	if e.config.Observer != nil {
		c.Start = time.Now()
	}
	return c
}

// finish tells the observer about the call, and returns err.
func (c *call) finish(ctx context.Context, err error) error {
	if observer := c.engine.config.Observer; observer != nil && ctx != nil {
		c.Duration, c.Err = time.Since(c.Start), err
		observer(ctx, c.Event)
	}
	return err
}

// word puts an error in the context of the call.
func (c *call) word(key any, err error) error { return Word(c.Op, c.Collection, key, err) }

// locking runs a step of the call, and counts its time as lock wait if it takes locks.
func (c *call) locking(takesLocks bool, tx *transaction, step func() error) error {
	if !takesLocks {
		return step()
	}
	start := time.Now()
	err := step()
	c.addLockWait(tx, time.Since(start))
	return err
}

func (c *call) addLockWait(tx *transaction, wait time.Duration) {
	c.LockWait += wait
	tx.lockWait += wait
	c.engine.stats.lockWait.Add(int64(wait))
}

// count records an error that the adapter has just returned, and returns it.
func (c *call) count(ctx context.Context, tx *transaction, err error) error {
	switch {
	case err == nil, c.outOfPatience(err):
	case errors.Is(err, contracts.ErrLockTimeout):
		c.engine.stats.lockTimeouts.Add(1)
	case errors.Is(err, contracts.ErrDeadlock):
		c.engine.stats.deadlocks.Add(1)
		c.engine.warn(ctx, "repokit: deadlock", c.Collection, nil, c.attempt(tx))
	case errors.Is(err, contracts.ErrConflict):
		c.engine.countConflict(ctx, c.Collection, nil, c.attempt(tx))
	}
	return err
}

// attempt numbers the present try, which inside a transaction is the transaction's.
func (c *call) attempt(tx *transaction) int {
	if tx == nil {
		return c.Attempts
	}
	return max(c.Attempts, tx.attempt)
}

func (e *Engine) countConflict(ctx context.Context, collection string, key any, attempt int) {
	e.stats.conflicts.Add(1)
	e.warn(ctx, "repokit: conflict", collection, key, attempt)
}

func (e *Engine) warn(ctx context.Context, message, collection string, key any, attempt int) {
	if logger := e.config.Logger; logger != nil {
		logger.LogAttrs(ctx, slog.LevelWarn, message,
			slog.String("collection", collection), slog.Any("key", key), slog.Int("attempt", attempt))
	}
}
