package backend

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/locking"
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
func (b *Backend) Stats() Stats {
	return Stats{
		Commits:      b.stats.commits.Load(),
		Conflicts:    b.stats.conflicts.Load(),
		Retries:      b.stats.retries.Load(),
		Deadlocks:    b.stats.deadlocks.Load(),
		LockTimeouts: b.stats.lockTimeouts.Load(),
		LockWait:     time.Duration(b.stats.lockWait.Load()),
	}
}

// CountCommit counts a single write, a batch or a transaction that is stored.
func (b *Backend) CountCommit() { b.stats.commits.Add(1) }

// CountRetry counts an attempt that follows a lost race.
func (b *Backend) CountRetry() { b.stats.retries.Add(1) }

// CountLockTimeout counts a wait that ran out. [Call.Use] counts those in the adapter.
func (b *Backend) CountLockTimeout() { b.stats.lockTimeouts.Add(1) }

// CountConflict counts and logs a conflict. [Call.Use] counts those that fail a whole call to the adapter.
func (b *Backend) CountConflict(ctx context.Context, collection string, key any, attempt int) {
	b.stats.conflicts.Add(1)
	b.warn(ctx, "repokit: conflict", collection, key, attempt)
}

func (b *Backend) warn(ctx context.Context, message, collection string, key any, attempt int) {
	if logger := b.config.Logger; logger != nil {
		logger.LogAttrs(ctx, slog.LevelWarn, message,
			slog.String("collection", collection), slog.Any("key", key), slog.Int("attempt", attempt))
	}
}

// count records an error that the adapter has just returned, and returns it.
func (c *Call) count(ctx context.Context, err error) error {
	switch b := c.Backend; {
	case err == nil:
	case c.Locks.MustGiveWay(err):
		c.addLockWait(locking.ShortWait)
		b.warn(ctx, "repokit: large batch gave way", c.Collection, nil, c.Attempts)
	case errors.Is(err, contracts.ErrLockTimeout):
		b.CountLockTimeout()
	case errors.Is(err, contracts.ErrDeadlock):
		b.stats.deadlocks.Add(1)
		b.warn(ctx, "repokit: deadlock", c.Collection, nil, c.Attempt())
	case errors.Is(err, contracts.ErrConflict):
		b.CountConflict(ctx, c.Collection, nil, c.Attempt())
	}
	return err
}

func (c *Call) waitedSince(start time.Time) { c.addLockWait(time.Since(start)) }

func (c *Call) addLockWait(wait time.Duration) {
	c.Locks.Waited(wait)
	c.LockWait += wait
	c.Tx.LockWait += wait
	c.Backend.stats.lockWait.Add(int64(wait))
}
