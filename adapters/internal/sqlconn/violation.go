package sqlconn

import (
	"errors"

	"github.com/repokit/repokit/contracts"
)

// Violation is what a database's error tells of a row that it has refused, in the database's own names. Any field may be empty.
type Violation struct {
	// Namespace and Table are those of the table that has the constraint.
	Namespace, Table string
	// Constraint is the name of the constraint or of the unique index.
	Constraint string
	// Mark identifies a unique index among those of all tables.
	Mark string
	// Columns are those of the unique index, or the one that may not be NULL.
	Columns []string
	// Trace is set if the error arose inside a trigger, and tells which.
	Trace string
}

// ViolationError is a driver's error that has a [Violation].
type ViolationError struct {
	Violation
	// Kind is ErrDuplicate or ErrConstraint, and Err the driver's error.
	Kind, Err error
}

func (e *ViolationError) Error() string { return e.Kind.Error() + ": " + e.Err.Error() }

// Unwrap returns the typed error, as far as it can be filled in without a struct, and the driver's.
func (e *ViolationError) Unwrap() []error {
	if errors.Is(e.Kind, contracts.ErrDuplicate) {
		return []error{&contracts.DuplicateError{Collection: e.Table, Index: e.Constraint}, e.Err}
	}
	return []error{&contracts.ConstraintError{Collection: e.Table, Constraint: e.Constraint}, e.Err}
}
