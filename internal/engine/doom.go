package engine

import (
	"errors"

	"github.com/repokit/repokit/contracts"
)

// PostgreSQL cannot go on after a failed statement, so on every adapter a
// failure dooms its scope: the scope fails in the end, even if the application
// ignores the error. The exceptions are errors that no statement raises.

var errPanicked = errors.New("a callback panicked in the middle of a write")

func (s *scope) doom(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.doomed == nil && s.state == scopeOpen {
		s.doomed = err
	}
}

// failWrite dooms the scope for an error that ended a write, unless that says that nothing ran.
func (s *scope) failWrite(err error) error {
	if !isAny(err, contracts.ErrInvalid, contracts.ErrNotSupported) {
		s.doom(err)
	}
	return err
}

// failRead is failWrite for a read, which may also find a value that does not fit its field.
func (s *scope) failRead(err error) error {
	if errors.Is(err, contracts.ErrSchema) {
		return err
	}
	return s.failWrite(err)
}

// failItem dooms the scope for a single write that tripped a constraint. The
// items of a batch never do, because a batch undoes them itself.
func (s *scope) failItem(t *task) {
	if !t.changeFailed && isAny(t.err, contracts.ErrDuplicate, contracts.ErrConstraint) {
		s.doom(t.err)
	}
}
