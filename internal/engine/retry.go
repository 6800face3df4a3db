package engine

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

const (
	firstBackOff = 8 * time.Millisecond
	maxDoublings = 5
)

// attemptsFor returns how often to try work whose call asked for so many, or for none in particular.
func (e *Engine) attemptsFor(asked int, transition bool) int {
	switch {
	case asked > 0:
		return asked
	case transition:
		return 1
	default:
		return e.config.Attempts
	}
}

// limitAttempts keeps the transaction from running nested work more often than that work's options allow.
// A transition that names no number goes by the outermost call's, if that names one.
func (t *transaction) limitAttempts(asked int, transition bool) {
	if asked > 0 || transition {
		t.maxAttempts = min(t.maxAttempts, cmp.Or(asked, t.askedAttempts, 1))
	}
}

// lostRace reports whether work failed only because other work ran at the same time.
func lostRace(err error) bool {
	return isAny(err, contracts.ErrConflict, contracts.ErrDeadlock) && !errors.Is(err, contracts.ErrOutcomeUnknown)
}

// backOff waits after an attempt has lost a race. The jitter keeps the losers from meeting again.
func (e *Engine) backOff(ctx context.Context, attempt int) error {
	ceiling := firstBackOff << min(attempt-1, maxDoublings)
	select {
	case <-time.After(ceiling/8 + rand.N(ceiling*7/8)): //nolint:gosec // jitter needs no secrecy
		e.stats.retries.Add(1)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// retry decides what follows a pass that ended with err, and returns nil if the save goes on.
func (s *save) retry(ctx context.Context, err error) error {
	if s.repeats(ctx, err) {
		return nil
	}
	s.waitedFor = s.LockWait
	switch {
	case err == nil && s.lostAttempt > 0:
		attempt := s.lostAttempt
		s.lostAttempt, s.halted, s.Attempts = 0, false, max(s.Attempts, attempt+1)
		return s.engine.backOff(ctx, attempt)
	case err == nil:
		return nil
	case s.joined != nil:
		return err // only the outermost transaction retries
	case lostRace(err) && s.Attempts < s.plan.attempts:
		s.Attempts++
		return s.engine.backOff(ctx, s.Attempts-1)
	case isAny(err, contracts.ErrConstraint, contracts.ErrDuplicate) && !s.plan.atomic && !s.single:
		return s.isolateFailure(err)
	default:
		return err
	}
}

// repeats reports whether a pass that ended with err is to be made again, as the same attempt.
func (s *save) repeats(ctx context.Context, err error) bool {
	switch {
	case errors.Is(err, adapters.ErrReplay) && !s.replaying:
		s.replaying = true
	case errors.Is(err, errLockAgain):
	case s.outOfPatience(err):
		s.giveWay(ctx)
	default:
		return false
	}
	return true
}

// isolateFailure deals with a deferred constraint, which fails the commit and so
// names no item. A best-effort batch finds the item by committing them one by one.
func (s *save) isolateFailure(err error) error {
	switch {
	case s.next == len(s.tasks):
		return err
	case s.oneByOne || len(s.tasks) == 1:
		s.tasks[s.next].fail(err)
	case s.opts.Transition && s.plan.attempts == 1:
		return err // its changes may not run again
	}
	s.oneByOne = true
	return nil
}

// attemptOf numbers a task's present try. Only best-effort items are retried each on their own.
func (s *save) attemptOf(t *task) int {
	if s.plan.atomic || s.joined != nil {
		return s.attempt(s.tx)
	}
	return int(t.conflicts) + 1
}

// retryMutate makes a task that has failed with a conflict pending again, if it
// is a Mutate with attempts left. Any other write's stale data is the caller's.
func (s *save) retryMutate(t *task) {
	attempt := s.attemptOf(t)
	if t.Op != contracts.OpMutate || s.joined != nil || attempt >= s.plan.attempts {
		return
	}
	t.reset(false)
	t.conflicts++
	s.lostAttempt, s.next = max(s.lostAttempt, attempt), min(s.next, t.index)
}

// mayReplay reports whether the adapter may ask for the pass to be repeated,
// which would run its change functions again.
func (s *save) mayReplay() bool {
	if s.tx == nil || s.replaying || !s.several() {
		return false
	}
	if s.joined != nil {
		return s.hasSavepoint() && !s.hasChanges
	}
	return s.mayChangeAgain()
}

// mayChangeAgain reports whether the save's change functions, if it has any, may run more than once.
func (s *save) mayChangeAgain() bool { return s.plan.attempts > 1 || !s.hasChanges }

// deservesRetry reports whether a closed, outermost scope that ended with err gets another attempt.
func (s *scope) deservesRetry(err error) bool {
	if errors.Is(err, contracts.ErrOutcomeUnknown) {
		return false
	}
	return lostRace(s.doomed) || lostRace(err) && (s.tx.raced || !s.tx.feignedRace)
}
