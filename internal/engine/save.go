package engine

import (
	"context"
	"errors"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// save is one run of the write path, over a single write or a batch.
//
// A save makes passes over its tasks; a pass is what one transaction covers.
// Within a pass the tasks go to the adapter in waves, and a wave ends before a
// task that needs the outcome of an earlier one. Most saves are one pass of one wave.
type save struct {
	call
	opts    contracts.BatchOptions
	plan    plan
	single  bool   // a call such as Add, not a batch
	where   *where // for MutateWhere and DeleteWhere
	claimed []*Batch

	hasChanges bool // some task is a Mutate
	keepsRows  bool

	tasks   []task
	next    int     // the first task that may still be pending
	touched []*task // those that have left pending, in order, for undoing
	rows    rowSet
	wave    wave

	joined *scope       // the caller's transaction, or nil
	tx     *transaction // the present pass's, which is nil if the adapter commits by itself

	mayBeStored bool
	sent        bool          // the present pass has written
	halted      bool          // an item of an atomic batch has failed
	lost        int           // the attempt that a Mutate has just lost and will repeat, or 0
	careful     bool          // the adapter has asked for a replay
	oneByOne    bool          // each task gets a pass of its own
	waitedFor   time.Duration // the lock wait before the present pass
}

func (e *Engine) newSave(op, collection string, opts contracts.BatchOptions) *save {
	return &save{call: e.newCall(op, collection), opts: opts}
}

// execute plans the save and runs it, inside the context's transaction if there
// is one. Items' failures stay in the tasks; the error is what was no item's fault.
func (s *save) execute(ctx context.Context) error {
	scope := s.engine.scopeOf(ctx)
	if scope == nil {
		return s.planAndRun(ctx)
	}
	scope, release, err := scope.takeTurn(ctx)
	if err != nil {
		return scope.failWrite(err)
	}
	defer release()
	return s.join(ctx, scope)
}

func (s *save) planAndRun(ctx context.Context) (err error) {
	if err = s.engine.admit(ctx); err != nil {
		return err
	}
	w := s.work()
	if s.where != nil {
		w = s.where.work()
	}
	if s.plan, err = s.engine.plan(w, s.opts); err != nil {
		return err
	}
	s.Decision, s.Attempts, s.keepsRows = s.plan.decision, 1, s.needsRows()
	if s.opts.LockTimeout > 0 {
		s.lockTimeout = s.opts.LockTimeout
	}
	for err == nil && s.unfinished() {
		err = s.retry(ctx, s.pass(ctx))
	}
	return err
}

// pass is the write path. Whatever it does not commit is undone, also after a panic.
func (s *save) pass(ctx context.Context) (err error) {
	mark, err := s.begin(ctx)
	if err != nil {
		return err
	}
	committed := false
	defer func() {
		if !committed {
			err = s.rollBack(ctx, mark, err)
		}
	}()

	if err := s.lockAndLoad(ctx); err != nil {
		return err
	}
	for more := true; more; more = s.continuesPass() {
		if err := s.stageWave(ctx); err != nil {
			return err
		}
		if err := s.writeWave(ctx); err != nil {
			return err
		}
	}
	if s.halted {
		return nil
	}
	err = s.commit(ctx, mark)
	committed = err == nil
	return err
}

// retry decides what follows a pass that ended with err, and returns nil if the save goes on.
func (s *save) retry(ctx context.Context, err error) error {
	switch {
	case err == nil && s.lost > 0:
		attempt := s.lost
		s.lost, s.halted, s.Attempts = 0, false, max(s.Attempts, attempt+1)
		return s.engine.backOff(ctx, attempt)
	case err == nil:
		return nil
	case errors.Is(err, adapters.ErrReplay) && !s.careful:
		s.careful = true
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

// unfinished moves on to the first pending task, and reports whether there is work left.
func (s *save) unfinished() bool {
	for s.next < len(s.tasks) && s.tasks[s.next].state != pending {
		s.next++
	}
	return !s.halted && (s.next < len(s.tasks) || s.where != nil && !s.where.found)
}

// continuesPass reports whether the next wave belongs to the same transaction.
// Optimistic best-effort work commits each wave, so that no lock is held while the next is changed.
func (s *save) continuesPass() bool {
	return !s.oneByOne && (s.plan.atomic || s.pessimistic() || s.joined != nil) && s.unfinished()
}

func (s *save) pessimistic() bool { return s.plan.decision.Strategy == strategy.Pessimistic }

// several reports whether the save may have more than one operation.
func (s *save) several() bool { return len(s.tasks) > 1 || s.where != nil }

func (s *save) anyTask(is func(*task) bool) bool {
	for i := range s.tasks {
		if is(&s.tasks[i]) {
			return true
		}
	}
	return false
}

// result counts the tasks. cause is the error that ended the save, if any.
func (s *save) result(cause error) (contracts.BatchResult, error) {
	r := contracts.BatchResult{Atomic: s.plan.atomic, Decision: s.Decision, Attempts: s.Attempts}
	for i := range s.tasks {
		switch t := &s.tasks[i]; {
		case t.state == failed:
			r.Failed++
			r.Failures = append(r.Failures,
				contracts.ItemError{Index: i, Op: t.Op, Collection: t.collection.name(), Key: t.typedKey(), Err: t.err})
		case t.state != stored:
			r.Skipped++
		case t.Op == contracts.OpAdd:
			r.Added++
		case t.Op == contracts.OpUpsert:
			r.Upserted++
		case t.Op == contracts.OpUpdate || t.Op == contracts.OpMutate:
			r.Updated++
		default:
			r.Deleted++
		}
	}
	cause = s.word(nil, cause)
	// An unknown outcome must not match an item's error, which would read as "not stored".
	if r.Failed == 0 || errors.Is(cause, contracts.ErrOutcomeUnknown) {
		return r, cause
	}
	return r, &contracts.BatchError{Failures: r.Failures, Err: cause}
}
