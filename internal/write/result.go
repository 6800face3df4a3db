package write

import (
	"errors"

	"github.com/repokit/repokit/contracts"
)

// wordCause puts an error that was no item's fault in its context.
func (s *save) wordCause(err error) error {
	if s.single && err != nil {
		return s.Word(s.readStruct(s.tasks.all[0].shownKey), err)
	}
	return s.Word(nil, err)
}

// readStruct reads from an application's struct after the save's turn, when a rollback may be restoring it.
func (s *save) readStruct(read func() any) any {
	if s.scope == nil {
		return read()
	}
	return s.scope.Tx.Log.BetweenRollBacks(read)
}

// result counts the tasks. cause is the error that ended the save, if any.
func (s *save) result(cause error) (contracts.BatchResult, error) {
	r := contracts.BatchResult{Atomic: s.plan.Atomic, Decision: s.Decision, Attempts: s.Attempts}
	for i := range s.tasks.all {
		switch t := &s.tasks.all[i]; {
		case t.state == failed:
			r.Failed++
			r.Failures = append(r.Failures,
				contracts.ItemError{Index: i, Op: t.asked(), Collection: t.collection.Name(), Key: s.readStruct(t.typedKey), Err: t.err})
		case t.state != stored:
			r.Skipped++
		case t.Op == contracts.OpUpsert || t.By != nil:
			r.Upserted++
		case t.Op == contracts.OpAdd:
			r.Added++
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
