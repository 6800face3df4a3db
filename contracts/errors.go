package contracts

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// The kinds of failure. Match them with [errors.Is]; the driver's own error,
// where there is one, stays reachable with [errors.As].
var (
	// ErrNotFound means that no entity has the key.
	ErrNotFound = errors.New("not found")
	// ErrDuplicate means that the key, or a unique value, is taken. A write returns it as a *DuplicateError.
	ErrDuplicate = errors.New("duplicate")
	// ErrConstraint means that the database refused the write for another constraint.
	// A write returns it as a *ConstraintError.
	ErrConstraint = errors.New("constraint violated")
	// ErrConflict is a stale token, as a *ConflictError, or a serialization failure.
	ErrConflict = errors.New("conflict")
	// ErrNotSupported means that the adapter cannot do this, and that nothing
	// ran. It also matches [errors.ErrUnsupported].
	ErrNotSupported error = notSupported{}
	// ErrLockTimeout means that a lock stayed taken. The write was not stored; it is safe to try again.
	ErrLockTimeout = errors.New("lock timeout")
	// ErrDeadlock means that the database broke a deadlock. The write was not stored; it is safe to try again.
	ErrDeadlock = errors.New("deadlock")
	// ErrUnavailable means that the backend is out of reach, read-only or full. The write was not stored.
	ErrUnavailable = errors.New("unavailable")
	// ErrOutcomeUnknown means that the write may or may not be stored, because
	// the connection or the context ended after the commit left. It may even land
	// after a later read, so repeat only work that is safe to repeat.
	ErrOutcomeUnknown = errors.New("outcome unknown")
	// ErrRepeated means that work with this IdempotencyKey was stored before, and that nothing ran now.
	ErrRepeated = errors.New("repeated: work with this key was stored before")
	// ErrInvalid is a bad argument, tag or value.
	ErrInvalid = errors.New("invalid")
	// ErrSchema means that a table, or a value in it, does not fit the struct.
	ErrSchema = errors.New("schema mismatch")
	// ErrCorrupt means that a file cannot be read. It is left untouched.
	ErrCorrupt = errors.New("corrupt")
	// ErrClosed means that the store is closed.
	ErrClosed = errors.New("store is closed")
)

type notSupported struct{}

func (notSupported) Error() string { return "not supported" }
func (notSupported) Unwrap() error { return errors.ErrUnsupported }

// ConflictError reports a stale token. It matches [ErrConflict].
type ConflictError struct {
	Collection string
	// Key has the repository's key type.
	Key any
	// Expected is the token that the write carried, and Actual the stored one,
	// both of the token field's type. Expected is nil if the write expected no
	// entity, and Actual is nil if there is none. Both are nil for a type without a token.
	Expected, Actual any
	// Attempts is how often the write was tried.
	Attempts int
}

// Error gives both tokens. The error that wraps it names the collection and the key.
func (e *ConflictError) Error() string {
	var text string
	switch {
	case e.Expected == nil:
		text = "conflict: it was added after it was read as absent"
	case e.Actual == nil:
		text = fmt.Sprintf("conflict: it is not stored, expected token %v", e.Expected)
	case reflect.ValueOf(e.Expected).IsZero():
		text = fmt.Sprintf("conflict: token is %v, expected %v (the struct was not loaded)", e.Actual, e.Expected)
	case reflect.DeepEqual(e.Actual, e.Expected):
		text = fmt.Sprintf("conflict: it was deleted and added again, and its token is %v once more", e.Actual)
	default:
		text = fmt.Sprintf("conflict: token is %v, expected %v", e.Actual, e.Expected)
	}
	if e.Attempts > 1 {
		text += fmt.Sprintf(", after %d attempts", e.Attempts)
	}
	return text
}

// Unwrap returns [ErrConflict].
func (e *ConflictError) Unwrap() error { return ErrConflict }

// DuplicateError reports that a key or a unique value is taken. It matches [ErrDuplicate].
// A field that the adapter could not find out is empty.
type DuplicateError struct {
	// Collection is the one that has the index. It is another table's
	// name if the duplicate arose there, as through a trigger.
	Collection string
	// Index is "key" for the entity's key, and the tag's name for an index that the
	// struct declares, whatever the database calls them. Any other has the database's name.
	Index string
	// Columns are those of the index, as the struct names them.
	Columns []string
}

// Error gives the columns and the index. The error that wraps it names the collection that was written.
func (e *DuplicateError) Error() string {
	switch columns := strings.Join(e.Columns, ", "); {
	case columns != "":
		return fmt.Sprintf("duplicate: (%s) is taken", columns)
	case e.Index != "":
		return fmt.Sprintf("duplicate: the value in index %q is taken", e.Index)
	}
	return ErrDuplicate.Error()
}

// Unwrap returns [ErrDuplicate].
func (e *DuplicateError) Unwrap() error { return ErrDuplicate }

// ConstraintError reports that the database refused a write for something
// other than a duplicate. It matches [ErrConstraint].
type ConstraintError struct {
	// Collection is the one that has the constraint, if the database
	// tells, and otherwise the one that was written.
	Collection string
	// Constraint is the database's name for it, the column for NOT NULL, or empty if the database does not tell.
	Constraint string
}

// Error gives the constraint. The error that wraps it names the collection that was written.
func (e *ConstraintError) Error() string {
	if e.Constraint == "" {
		return ErrConstraint.Error()
	}
	return fmt.Sprintf("%v: %q", ErrConstraint, e.Constraint)
}

// Unwrap returns [ErrConstraint].
func (e *ConstraintError) Unwrap() error { return ErrConstraint }

// ItemError is the failure of one item of a batch.
type ItemError struct {
	// Index is the item's place in the batch, from 0. It runs on across batches that are saved as one.
	Index      int
	Op         Op
	Collection string
	// Key has the repository's key type. It is nil if the item has no valid key.
	Key any
	// Err is what the same call would have returned on its own.
	Err error
}

// Error gives the item's index and its error.
func (e ItemError) Error() string {
	text := fmt.Sprint(e.Err)
	if worded, ok := strings.CutPrefix(text, "repokit: "); ok {
		return fmt.Sprintf("item %d: %s", e.Index, worded)
	}
	return fmt.Sprintf("item %d: %s %s %#v: %s", e.Index, e.Op, e.Collection, e.Key, text)
}

// Unwrap returns the item's error.
func (e ItemError) Unwrap() error { return e.Err }

// BatchError reports that items of a batch failed. [errors.Is] and [errors.As]
// see through it to each of them.
type BatchError struct {
	// Failures are the same as in the result.
	Failures []ItemError
	// Err, if not nil, is an error that was no item's fault and ended the batch.
	Err error
}

// Error lists the first few failures.
func (e *BatchError) Error() string {
	const listed = 3
	var parts []string
	for _, failure := range e.Failures[:min(len(e.Failures), listed)] {
		parts = append(parts, failure.Error())
	}
	if more := len(e.Failures) - listed; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	if e.Err != nil {
		parts = append(parts, "then "+strings.TrimPrefix(e.Err.Error(), "repokit: "))
	}
	return fmt.Sprintf("repokit: save batch: %d failed: %s", len(e.Failures), strings.Join(parts, " | "))
}

// Unwrap returns each failure, and then Err.
func (e *BatchError) Unwrap() []error {
	errs := make([]error, 0, len(e.Failures)+1)
	for _, failure := range e.Failures {
		errs = append(errs, failure)
	}
	if e.Err != nil {
		errs = append(errs, e.Err)
	}
	return errs
}
