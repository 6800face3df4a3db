package engine

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A large batch has too many keys to reserve, so its inserts could deadlock. It is
// impatient instead: if a write has to wait, the pass is undone and repeated. The
// repeat joins its collection's queue, in which large batches run one at a time.
// So they run side by side until they meet.

const (
	// patience is well below the second after which PostgreSQL looks for a deadlock.
	patience = 200 * time.Millisecond
	// maxGiveWays keeps a lock that is held for long from costing many passes.
	maxGiveWays = 3
)

// queue makes a large batch wait for those ahead of it, if it has to. Their keys
// may be others, so it goes ahead in any case while it has a tenth of its time left.
func (s *save) queue(ctx context.Context, g *lockGroup) error {
	hasMetOthers := s.gaveWay > 0 || s.attempt(s.tx) > 1
	cannotGiveWay := s.joined == nil && !s.mayChangeAgain()
	if !g.tooManyKeys() || !hasMetOthers && !cannotGiveWay {
		return nil
	}
	left := s.lockTimeLeft()
	return s.get(ctx, true, adapters.GetRequest{
		Schema: g.collection.schema, Queue: true, Lock: true, LockTimeout: left - left/10, Yield: yieldsNothing,
	})
}

// mayBeImpatient reports whether a large batch can afford to give way in this pass.
func (s *save) mayBeImpatient() bool {
	return s.joined == nil && s.mayChangeAgain() && s.gaveWay < maxGiveWays && s.lockTimeLeft() > patience
}

// waitLimit is how long the next step of the pass may wait for locks.
func (s *save) waitLimit() time.Duration {
	if s.impatient {
		return patience
	}
	return s.lockTimeLeft()
}

// outOfPatience reports whether an error is a reason to give way, and so no failure.
func (c *call) outOfPatience(err error) bool {
	return c.impatient && errors.Is(err, contracts.ErrLockTimeout)
}

// giveWay accounts for a pass that has run out of patience.
func (s *save) giveWay(ctx context.Context) {
	s.gaveWay++
	s.addLockWait(s.tx, patience)
	s.engine.warn(ctx, "repokit: large batch gave way", s.Collection, nil, s.Attempts)
}
