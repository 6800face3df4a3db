package engine

import (
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// ledger is what an application's transaction remembers of its reads and writes.
type ledger struct {
	undo          []func(outcomeUnknown bool)
	absent        idSet // read as absent, and so not locked
	deleted       idSet
	unguarded     []*Collection // read with neither a token nor a lock
	changeErrors  []error       // those from change that look like repokit's own
	hasTransition bool
	history       *history // nil if the transaction cannot run again
}

// onRollBack registers a way to take back what a write did outside the store.
func (l *ledger) onRollBack(undo func(outcomeUnknown bool)) { l.undo = append(l.undo, undo) }

func (l *ledger) undoTo(length int, outcomeUnknown bool) {
	for _, undo := range slices.Backward(l.undo[length:]) {
		undo(outcomeUnknown)
	}
	l.undo = l.undo[:length]
}

// noteRead records whether a key was found. One that the transaction has
// deleted is locked all the same, and a rollback may bring it back.
func (l *ledger) noteRead(id entityID, found bool) {
	switch {
	case found:
		l.noteWrite(id, false)
	case !l.deleted.has(id):
		l.absent.add(id)
	}
}

// noteWrite records that the entity is now the transaction's own, until a rollback frees it.
func (l *ledger) noteWrite(id entityID, deleted bool) {
	if l.absent.has(id) {
		delete(l.absent, id)
		l.onRollBack(func(bool) { l.absent.add(id) })
	}
	if deleted && !l.deleted.has(id) {
		l.deleted.add(id)
		l.onRollBack(func(bool) { delete(l.deleted, id) })
	}
}

type idSet map[entityID]struct{}

func (s idSet) has(id entityID) bool {
	_, has := s[id]
	return has
}

func (s *idSet) add(id entityID) {
	if *s == nil {
		*s = idSet{}
	}
	(*s)[id] = struct{}{}
}

func (l *ledger) noteUnguarded(c *Collection) {
	if !slices.Contains(l.unguarded, c) {
		l.unguarded = append(l.unguarded, c)
	}
}

// noteChangeError keeps an error from change from dooming the transaction or having it retried.
func (l *ledger) noteChangeError(err error) {
	if lostRace(err) || isAny(err, contracts.ErrDuplicate, contracts.ErrConstraint) {
		l.changeErrors = append(l.changeErrors, err)
	}
}

func (l *ledger) isChangeError(err error) bool {
	return slices.ContainsFunc(l.changeErrors, func(known error) bool { return errors.Is(err, known) })
}

// vetWrite refuses an Add, Update or Upsert that the transaction's past makes unsafe.
func (t *transaction) vetWrite(task *task, record adapters.Record) error {
	if task.Op != contracts.OpAdd && slices.Contains(t.unguarded, task.collection) {
		if t.engine.hasLocks() {
			return errNoToken
		}
		return t.engine.lacks(tokenlessWork, capabilities.Locks)
	}
	if t.history == nil || task.noted {
		return nil
	}
	task.noted = true
	err := t.history.note(task, record)
	if err != nil {
		t.end(err)
	}
	return err
}
