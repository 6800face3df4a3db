package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/repokit/repokit/contracts"
)

// join runs the save inside the caller's transaction, whose turn it has.
func (s *save) join(ctx context.Context, scope *scope) error {
	if err := s.checkDeclared(scope.policy); err != nil {
		return err
	}
	s.joined, s.lockTimeout = scope, scope.policy.lockTimeout
	s.opts.Strategy = cmp.Or(s.opts.Strategy, scope.policy.override)
	if s.opts.Transition && s.opts.Attempts == 0 {
		scope.tx.hasTransition = true
	}
	if err := s.planAndRun(ctx); err != nil {
		return scope.failWrite(s.word(nil, err))
	}
	scope.tx.onRollBack(s.undo)
	if t := s.tasks; s.single && t[0].state == failed && !scope.tx.isChangeError(t[0].err) &&
		isAny(t[0].err, contracts.ErrDuplicate, contracts.ErrConstraint) {
		scope.doom(t[0].err)
	}
	return nil
}

// checkDeclared refuses a write that the transaction's flows do not declare.
func (s *save) checkDeclared(p *policy) error {
	if s.where != nil {
		return p.checkWrite(s.where.collection)
	}
	for i := range s.tasks {
		if c := s.tasks[i].collection; i == 0 || c != s.tasks[i-1].collection {
			if err := p.checkWrite(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// undo takes back a finished save, when the caller's transaction did not commit it for certain.
func (s *save) undo(outcomeUnknown bool) {
	for _, t := range slices.Backward(s.touched) {
		t.generatedKey = t.generatedKey && !outcomeUnknown
		t.restore()
	}
	s.mayBeStored = s.mayBeStored && outcomeUnknown
	s.unclaimIfUnstored()
}
