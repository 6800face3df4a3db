package errs

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/contracts"
)

func TestAnAdaptersBareRefusalBecomesTheTypedErrorOfItsKind(t *testing.T) {
	taken, refused := Word("add", "member", 1, contracts.ErrDuplicate), Word("add", "member", 1, contracts.ErrConstraint)
	duplicate, _ := errors.AsType[*contracts.DuplicateError](taken)
	assert.Equal(t, &contracts.DuplicateError{Collection: "member"}, duplicate)
	constraint, _ := errors.AsType[*contracts.ConstraintError](refused)
	assert.Equal(t, &contracts.ConstraintError{Collection: "member"}, constraint)
	assert.NotErrorAs(t, taken, &constraint)
	assert.NotErrorAs(t, refused, &duplicate)
}
