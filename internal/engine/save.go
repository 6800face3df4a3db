package engine

import (
	"context"
	"errors"
	"time"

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
	opts       contracts.BatchOptions
	plan       plan
	single     bool   // a call such as Add, not a batch
	where      *where // for MutateWhere and DeleteWhere
	hasChanges bool   // some task is a Mutate
	keepsRows  bool
	memory     *workspace
	joined     *scope // the caller's transaction, or nil

	// What the save has done so far.
	tasks       []task
	next        int     // the first task that may still be pending
	touched     []*task // those that have left pending, in order, for undoing
	rows        rowSet
	claimed     []*Batch
	mayBeStored bool

	// The present pass.
	tx        *transaction // nil if the adapter commits by itself
	wave      wave
	sent      bool          // it has written
	halted    bool          // an item of an atomic batch has failed
	waitedFor time.Duration // the lock wait before it, or before the pass that it repeats

	// Why there is another pass.
	lostAttempt int  // a Mutate has lost the race of this attempt
	replaying   bool // the adapter has asked for a replay
	gaveWay     int  // so many impatient passes were kept waiting
	oneByOne    bool // a deferred constraint has failed, so each task gets its own
}

func (e *Engine) newSave(ctx context.Context, op, collection string, opts contracts.BatchOptions) *save {
	w := e.takeWorkspace(ctx)
	s := &w.save
	s.call, s.opts, s.memory = e.newCall(op, collection), opts, w
	return s
}

// execute plans the save and runs it, inside the context's transaction if there
// is one. Items' failures stay in the tasks; the error is what was no item's fault.
func (s *save) execute(ctx context.Context) error {
	if scope := s.engine.scopeOf(ctx); scope != nil {
		return s.join(ctx, scope)
	}
	return s.planAndRun(ctx)
}

func (s *save) planAndRun(ctx context.Context) (err error) {
	if err = s.engine.admit(ctx); err != nil {
		return err
	}
	if err = s.refuseInvalid(); err != nil {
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

// wordCause puts an error that was no item's fault in its context.
func (s *save) wordCause(err error) error {
	if s.single && err != nil {
		return s.word(s.betweenUndos(s.tasks[0].shownKey), err)
	}
	return s.word(nil, err)
}

// result counts the tasks. cause is the error that ended the save, if any.
func (s *save) result(cause error) (contracts.BatchResult, error) {
	r := contracts.BatchResult{Atomic: s.plan.atomic, Decision: s.Decision, Attempts: s.Attempts}
	for i := range s.tasks {
		switch t := &s.tasks[i]; {
		case t.state == failed:
			r.Failed++
			r.Failures = append(r.Failures,
				contracts.ItemError{Index: i, Op: t.Op, Collection: t.collection.name(), Key: s.betweenUndos(t.typedKey), Err: t.err})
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
	cause = s.wordCause(cause)
	// An unknown outcome must not match an item's error, which would read as "not stored".
	if r.Failed == 0 || errors.Is(cause, contracts.ErrOutcomeUnknown) {
		return r, cause
	}
	return r, &contracts.BatchError{Failures: r.Failures, Err: cause}
}
