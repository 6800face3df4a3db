package write

import (
	"context"
	"errors"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/locking"
)

// reason is why the work of a pass is done again.
type reason uint8

const (
	noRepeat reason = iota
	// lostRace: other work got in first. The repeat is a new attempt, after a pause.
	lostRace
	// gaveWay: the lock policy has ended a wait that might have been a deadlock.
	gaveWay
	// failedStatement: a statement for several operations failed, and did not tell which was at fault.
	failedStatement
	// failedCommit: a deferred constraint failed the commit, which names no operation either.
	failedCommit
)

// care is how much speed a save gives up in order to find the operation that fails. It only rises.
type care uint8

const (
	fast     care = iota // the adapter may answer ErrReplay
	exact                // the adapter must give each operation its outcome
	oneByOne             // each task has a transaction of its own
)

// reason returns why a pass that ended with err is to be repeated.
func (p *pass) reason(err error) reason {
	switch {
	case err == nil && p.lostAttempt > 0:
		return lostRace
	case err == nil:
		return noRepeat
	case errors.Is(err, adapters.ErrReplay) && p.care == fast:
		return failedStatement
	case p.Locks.MustGiveWay(err):
		return gaveWay
	case p.scope != nil:
		return noRepeat // only the outermost transaction retries
	case errs.LostRace(err) && p.Attempts < p.plan.Attempts:
		return lostRace
	case errs.IsAny(err, contracts.ErrConstraint, contracts.ErrDuplicate) && !p.plan.Atomic && !p.single:
		return failedCommit
	default:
		return noRepeat
	}
}

// next readies the save for another pass, after one that ended with err. If there is to be none, it returns false and the save's error.
func (p *pass) next(ctx context.Context, err error) (more bool, _ error) {
	reason := p.reason(err)
	switch reason {
	case failedStatement:
		p.care = exact
		fallthrough
	case gaveWay:
		p.Locks.Repeat(err)
		return true, nil
	case lostRace:
		attempt := p.lostAttempt
		if err != nil {
			attempt = p.Attempts
		}
		p.Attempts = max(p.Attempts, attempt+1)
		err = p.Backend.BackOff(ctx, attempt)
	case failedCommit:
		err = p.isolate(err)
	case noRepeat:
		if p.halted {
			return false, err
		}
	}
	p.Locks.Renew()
	return err == nil && (p.unfinished() || reason == lostRace && p.keyed()), err
}

// isolate has a best-effort batch find the task that failed its commit, by committing them one by one.
func (p *pass) isolate(err error) error {
	switch t := p.tasks.pending(); {
	case t == nil:
		return err
	case p.care == oneByOne || len(p.tasks.all) == 1:
		t.fail(err)
	case p.opts.Transition && p.plan.Attempts == 1:
		return err // its changes may not run again
	}
	p.care = oneByOne
	return nil
}

// mayReplay reports whether the adapter may ask for the pass to be repeated, which would run its change functions again.
func (p *pass) mayReplay() bool {
	undo := p.canUndo()
	return p.Tx != nil && p.care == fast && p.several() && (undo == locking.Everything || undo == locking.ToSavepoint && !p.hasChanges())
}

// attemptOf numbers a task's present try. Only best-effort items are retried each on their own.
func (p *pass) attemptOf(t *task) int {
	if p.plan.Atomic || p.scope != nil {
		return p.Attempt()
	}
	return int(t.conflicts) + 1
}

// retryMutate makes a task that has failed with a conflict pending again, if it
// is a Mutate with attempts left. For any other write, only the caller can reload the entity.
func (p *pass) retryMutate(t *task) {
	attempt := p.attemptOf(t)
	if t.Op != contracts.OpMutate || p.scope != nil || attempt >= p.plan.Attempts {
		return
	}
	t.reset(false)
	t.conflicts++
	p.lostAttempt, p.tasks.next = max(p.lostAttempt, attempt), min(p.tasks.next, t.index)
}
