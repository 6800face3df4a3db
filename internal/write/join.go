package write

import (
	"cmp"
	"context"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/errs"
	"github.com/repokit/repokit/internal/txn"
)

// join runs the save inside the application's transaction.
func (s *save) join(ctx context.Context, scope *txn.Scope) error {
	scope, endTurn, err := scope.TakeTurn(ctx)
	if err == nil {
		defer endTurn()
	}
	s.scope = scope
	// A write that is refused counts too: its struct has been changed all the same.
	for i := range s.tasks.all {
		if t := &s.tasks.all[i]; t.Entity != nil && t.Op != contracts.OpDelete {
			if err := scope.Tx.CheckRepeat(t.collection, t.Entity); err != nil {
				return err
			}
		}
	}
	if err != nil {
		return scope.FailWrite(s.wordCause(err))
	}
	if err := s.checkAllowed(); err != nil {
		return err
	}
	scope.Join(&s.Call)
	s.opts.Strategy = cmp.Or(s.opts.Strategy, scope.Plan.Override)
	scope.Tx.LimitAttempts(s.opts.Attempts, s.opts.Transition)
	err = s.planAndRun(ctx)
	if s.mayBeStored {
		scope.Tx.Log.OnRollBack(s.undo)
	}
	if err != nil {
		return scope.FailWrite(s.wordCause(err))
	}
	// A single write that trips a constraint is a failed statement. An item of a batch is not, since the batch undoes it.
	if s.single {
		if t := &s.tasks.all[0]; !t.changeFailed && errs.IsAny(t.err, contracts.ErrDuplicate, contracts.ErrConstraint) {
			scope.Fail(t.err)
		}
	}
	return nil
}

// checkAllowed refuses a write that the transaction's flows do not declare, or that has neither a token nor a lock to protect it.
func (s *save) checkAllowed() error {
	if s.where != nil {
		return s.scope.Plan.CheckWrite(s.where.collection)
	}
	for i := range s.tasks.all {
		t := &s.tasks.all[i]
		if err := s.scope.Plan.CheckWrite(t.collection); err != nil {
			return err
		}
		if t.Entity != nil && t.Op != contracts.OpAdd {
			if err := s.scope.Tx.CheckLocked(t.collection, t.Op, t.Entity); err != nil {
				return err
			}
		}
	}
	return nil
}

// undo takes back a finished save, when the application's transaction did not commit it for certain.
// The save may still be building its result on another goroutine, so undo leaves the tasks' states and errors alone.
func (s *save) undo(outcomeUnknown bool) {
	for _, t := range slices.Backward(s.tasks.touched) {
		t.restore(outcomeUnknown)
	}
	if !outcomeUnknown {
		s.claimed.release()
	}
}

// Writes implements [txn.Changer].
func (s *save) Writes(c *collection.Collection, key adapters.Key) bool {
	sameTable := s.tasks.all[0].collection.MayBe(c) || slices.ContainsFunc(s.claimed, func(b *Batch) bool { return b.Writer.collection.MayBe(c) })
	return sameTable && s.rows.find(c, key) != nil
}

// Outcome implements [txn.Changer].
func (s *save) Outcome() func() bool {
	mutate := &s.tasks.all[s.tasks.next]
	run := mutate.Entity // each run of the function gets a new entity
	return func() bool { return mutate.state == stored && mutate.Entity == run }
}
