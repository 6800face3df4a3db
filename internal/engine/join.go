package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/repokit/repokit/contracts"
)

// join runs the save inside the caller's transaction.
func (s *save) join(ctx context.Context, scope *scope) error {
	scope, release, err := scope.takeTurn(ctx)
	if err != nil {
		return scope.failWrite(s.wordCause(err))
	}
	defer release()
	if err := s.vet(scope); err != nil {
		return err
	}
	s.joined, s.lockTimeout = scope, scope.policy.lockTimeout
	s.opts.Strategy = cmp.Or(s.opts.Strategy, scope.policy.override)
	if s.opts.Transition && s.opts.Attempts == 0 {
		scope.tx.hasTransition = true
	}
	if err := s.planAndRun(ctx); err != nil {
		return scope.failWrite(s.wordCause(err))
	}
	scope.tx.onRollBack(s.undo)
	if s.single {
		scope.failItem(&s.tasks[0])
	}
	return nil
}

// vet refuses what the transaction's flows do not declare, or its past makes unsafe.
func (s *save) vet(scope *scope) error {
	if s.where != nil {
		return scope.policy.checkWrite(s.where.collection)
	}
	for i := range s.tasks {
		t := &s.tasks[i]
		if err := scope.policy.checkWrite(t.collection); err != nil {
			return err
		}
		if t.Entity != nil && t.Op != contracts.OpDelete {
			if err := scope.tx.vetWrite(t); err != nil {
				return err
			}
		}
	}
	return nil
}

// lendToChanges lets the save's change functions use the transaction's context, until it is called back.
func (s *save) lendToChanges() (back func()) {
	tx, giveBack := s.joined.tx, s.joined.lend(loan{to: s.joined, changing: s})
	tx.changing = append(tx.changing, s)
	return func() {
		tx.changing = tx.changing[:len(tx.changing)-1]
		giveBack()
	}
}

// undo takes back a finished save, when the caller's transaction did not commit it for certain.
func (s *save) undo(outcomeUnknown bool) {
	for _, t := range slices.Backward(s.touched) {
		t.restore(outcomeUnknown)
	}
	s.mayBeStored = s.mayBeStored && outcomeUnknown
	s.unclaimIfUnstored()
}
