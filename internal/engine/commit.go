package engine

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// passMark is where a pass began, to roll back to.
type passMark struct {
	next, touched int
	savepoint     *savepoint // only inside the caller's transaction
}

// begin gives the pass the transaction that it needs, if any: one statement is
// atomic and takes its own lock.
func (s *save) begin(ctx context.Context) (mark passMark, err error) {
	mark = passMark{next: s.next, touched: len(s.touched)}
	s.sent, s.impatient = false, false
	switch {
	case s.joined != nil:
		s.tx = s.joined.tx
		if s.hasSavepoint() {
			mark.savepoint = s.tx.savepoint()
		}
	case s.engine.report.AtomicBatch && (s.several() || s.pessimistic() && s.tasks[0].Op == contracts.OpMutate):
		s.tx, err = s.engine.newTransaction(ctx, adapters.BeginRequest{Isolation: sql.LevelReadCommitted, LockTimeout: s.lockTimeLeft()})
	}
	return mark, err
}

// hasSavepoint reports whether the save can undo itself inside the caller's transaction.
func (s *save) hasSavepoint() bool { return s.joined != nil && s.plan.atomic && !s.single }

func (s *save) commit(ctx context.Context, mark passMark) (err error) {
	switch {
	case mark.savepoint != nil:
		err = mark.savepoint.release(ctx)
	case s.joined == nil && s.tx != nil:
		err = s.tx.commit(ctx, &s.call)
	}
	if err == nil {
		s.noteStored(s.touched[mark.touched:])
	}
	return err
}

func (s *save) noteStored(tasks []*task) {
	if !slices.ContainsFunc(tasks, func(t *task) bool { return t.state == stored }) {
		return
	}
	s.mayBeStored = true
	s.engine.revalidate(tasks)
	if s.joined == nil {
		s.engine.stats.commits.Add(1)
	}
}

// rollBack undoes a pass in the store, in the caller's structs and in the
// tasks. It returns the error that the pass ends with.
func (s *save) rollBack(ctx context.Context, mark passMark, cause error) error {
	switch {
	case mark.savepoint != nil:
		if err := mark.savepoint.rollBack(ctx); err != nil {
			s.joined.doom(err)
			if cause == nil || isAny(cause, adapters.ErrReplay, errLockAgain) {
				cause = err
			}
		}
	case s.joined == nil && s.tx != nil:
		s.tx.rollBack()
	case s.joined != nil && s.sent && !s.halted:
		s.joined.doom(cmp.Or(s.wordCause(cause), errPanicked)) // nothing else can take back what was sent
	}

	unknown := errors.Is(cause, contracts.ErrOutcomeUnknown)
	s.mayBeStored = s.mayBeStored || unknown
	undone := s.touched[mark.touched:]
	for _, t := range slices.Backward(undone) {
		final := s.tx == nil && t.state != staged // no transaction can take it back
		culprit := s.halted && cause == nil && t.state == failed
		if !final && !culprit {
			t.reset(unknown)
		}
	}
	s.noteStored(undone)
	s.touched, s.next, s.rows = s.touched[:mark.touched], mark.next, rowSet{}
	if cause != nil {
		s.halted, s.lostAttempt = false, 0
	}
	return cause
}
