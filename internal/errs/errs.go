// Package errs words the errors that the engine returns: what was being done, to
// which entity, and what to do about it. An error is worded once, and always
// still matches the error of package contracts that it wraps.
package errs

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
)

// wordedError says what was being done when an error happened, and what to do about it.
type wordedError struct {
	op, collection string
	key            any
	err            error
}

// Word puts an error in its context. The collection may be empty and the key
// nil. An error that is nil, or is worded already, is returned as it is.
func Word(op, collection string, key any, err error) error {
	if _, worded := err.(*wordedError); worded || err == nil { //nolint:errorlint // one that is wrapped needs words of its own
		return err
	}
	return &wordedError{op: op, collection: collection, key: key, err: err}
}

func (e *wordedError) Unwrap() error { return e.err }

// As completes the typed errors of a refused write, for an adapter that leaves out the collection or gives only the bare kind.
func (e *wordedError) As(target any) bool {
	switch target := target.(type) {
	case **contracts.DuplicateError:
		return complete(e, contracts.ErrDuplicate, target, func(typed *contracts.DuplicateError) *string { return &typed.Collection })
	case **contracts.ConstraintError:
		return complete(e, contracts.ErrConstraint, target, func(typed *contracts.ConstraintError) *string { return &typed.Collection })
	}
	return false
}

func complete[T any](e *wordedError, kind error, target **T, collection func(*T) *string) bool {
	if !errors.Is(e.err, kind) {
		return false
	}
	var typed T
	if errors.As(e.err, any(target)) {
		typed = **target // a copy, since others may be reading the error
	}
	*collection(&typed), *target = cmp.Or(*collection(&typed), e.collection), &typed
	return true
}

func (e *wordedError) Error() string {
	subject := e.op
	if e.collection != "" {
		subject += " " + e.collection
	}
	if e.key != nil {
		subject += " " + showKey(e.key)
	}
	cause := e.err.Error()
	if _, advised := errors.AsType[*wordedError](e.err); advised {
		return "repokit: " + subject + ": " + strings.Replace(cause, "repokit: ", "", 1)
	}
	return "repokit: " + subject + ": " + cause + advice(e.err)
}

func showKey(key any) string {
	if v := reflect.ValueOf(key); v.Kind() == reflect.String {
		return fmt.Sprintf("%.100q", v.String())
	}
	return fmt.Sprintf("%+v", key)
}

func advice(err error) string {
	switch {
	case errors.Is(err, contracts.ErrOutcomeUnknown):
		return "; it may be stored, or land yet, so repeat only work that is safe to repeat"
	case errors.Is(err, contracts.ErrConflict):
		return "; reload and try again"
	case IsAny(err, contracts.ErrLockTimeout, contracts.ErrDeadlock):
		return "; other work holds the lock, try again"
	default:
		return ""
	}
}

// Invalidf returns ErrInvalid with a reason.
func Invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", contracts.ErrInvalid, fmt.Sprintf(format, args...))
}

// IsAny reports whether err matches one of the targets.
func IsAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// Lacks returns ErrNotSupported for work that needs a feature which the adapter does not have.
func Lacks(report capabilities.Report, work string, feature capabilities.Feature) error {
	return fmt.Errorf("%w: %s needs %s, which the %s adapter lacks", contracts.ErrNotSupported, work, feature, report.Adapter)
}

// LostRace reports whether work failed only because other work ran at the same time.
func LostRace(err error) bool {
	return IsAny(err, contracts.ErrConflict, contracts.ErrDeadlock) && !errors.Is(err, contracts.ErrOutcomeUnknown)
}
