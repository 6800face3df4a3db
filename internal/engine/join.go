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
	if err == nil {
		defer release()
	}
	s.joined = scope
	// A write that is refused counts too: its struct has been changed all the same.
	if err := scope.tx.noteContents(s.tasks); err != nil {
		return err
	}
	if err != nil {
		return scope.failWrite(s.wordCause(err))
	}
	if err := s.vet(scope); err != nil {
		return err
	}
	s.lockTimeout = scope.policy.lockTimeout
	s.opts.Strategy = cmp.Or(s.opts.Strategy, scope.policy.override)
	scope.tx.limitAttempts(s.opts.Attempts, s.opts.Transition)
	err = s.planAndRun(ctx)
	if s.mayBeStored {
		scope.tx.onRollBack(s.undo)
	}
	if err != nil {
		return scope.failWrite(s.wordCause(err))
	}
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
		if t.Entity != nil && t.Op != contracts.OpAdd {
			if err := scope.tx.vetWrite(t); err != nil {
				return err
			}
		}
	}
	return nil
}

// lendToChanges lets the save's change functions use the transaction's context, until it is called back.
func (s *save) lendToChanges() (back func()) {
	tx, giveBack := s.joined.tx, s.joined.lend(loan{to: s.joined})
	tx.changing = append(tx.changing, s)
	return func() {
		tx.changing = tx.changing[:len(tx.changing)-1]
		giveBack()
	}
}

// undo takes back a finished save, when the caller's transaction did not commit it for certain.
// The save's call may still be returning on another goroutine, so it writes nothing that a result is made of.
func (s *save) undo(outcomeUnknown bool) {
	for _, t := range slices.Backward(s.touched) {
		t.restore(outcomeUnknown)
	}
	if !outcomeUnknown {
		for _, b := range s.claimed {
			b.spent.Store(false)
		}
	}
}

// betweenUndos reads from a caller's struct after the save's turn, when a rollback may be restoring it.
func (s *save) betweenUndos(read func() any) any {
	if s.joined != nil {
		s.joined.tx.structs.Lock()
		defer s.joined.tx.structs.Unlock()
	}
	return read()
}
