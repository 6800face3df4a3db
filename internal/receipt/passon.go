package receipt

import (
	"context"
	"errors"

	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
)

// A callback may return the ErrRepeated of a call that it has made. Whoever gets
// ErrRepeated takes the work for done, so it is passed on only while that is true.

// PassOn returns the error for work that its callback has ended with err. The work has been undone, and key may be empty.
func PassOn(err error, key string) error {
	if !errors.Is(err, contracts.ErrRepeated) {
		return err
	}
	if repeat, ok := errors.AsType[*repeatError](err); ok && repeat.first != nil && repeat.first.undone {
		return &innerRepeatError{err, "a key was used twice in work that is now undone"}
	}
	if key != "" {
		return &innerRepeatError{err, "this work is not stored, because a call inside it had a key that was used before"}
	}
	return err
}

// Confirm follows [PassOn] for an outermost transaction that has been rolled back, and so has confirmed nothing.
func (b *Book) Confirm(ctx context.Context, c *backend.Call, h *Held, err error) error {
	repeat, ok := errors.AsType[*repeatError](err)
	if !ok || repeat.held != h || !errors.Is(err, contracts.ErrRepeated) {
		return err
	}
	if failure := b.confirm(ctx, c, repeat.id); failure != nil {
		return c.Word(nil, failure)
	}
	return err
}

// innerRepeatError matches ErrDuplicate in place of ErrRepeated, and otherwise all that its cause matches.
type innerRepeatError struct {
	cause error
	why   string
}

func (e *innerRepeatError) Error() string {
	return "repokit: " + contracts.ErrDuplicate.Error() + ": " + e.why + " (" + e.cause.Error() + ")"
}

func (e *innerRepeatError) Is(target error) bool {
	return target == contracts.ErrDuplicate || target != contracts.ErrRepeated && errors.Is(e.cause, target)
}

func (e *innerRepeatError) As(target any) bool { return errors.As(e.cause, target) }
