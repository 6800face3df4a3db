package pgdialect

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/contracts"
)

func TestAnErrorsKindFollowsItsStateAndWhoRaisedIt(t *testing.T) {
	const function = "exec_stmt_raise"
	for e, want := range map[ServerError]error{
		{State: "23505"}:                                  contracts.ErrDuplicate,
		{State: "23505", Severity: "FATAL"}:               contracts.ErrUnavailable,
		{State: "40P01"}:                                  contracts.ErrDeadlock,
		{State: "40P01", Routine: function}:               contracts.ErrDeadlock,
		{State: "53100"}:                                  contracts.ErrUnavailable,
		{State: "42P01"}:                                  sqlconn.ErrChanged,
		{State: "42P01", Routine: function}:               contracts.ErrConstraint,
		{State: "42501"}:                                  contracts.ErrUnavailable,
		{State: "42501", Routine: "ExecWithCheckOptions"}: contracts.ErrConstraint,
		{State: "08P01", Routine: "exec_bind_message"}:    contracts.ErrInvalid,
		{State: "42601"}:                                  nil,
		{State: "ZZ999"}:                                  contracts.ErrConstraint,
		{}:                                                contracts.ErrConstraint,
	} {
		assert.Equal(t, want, Classify(e).Kind, "%+v", e)
	}
}

func TestARefusedSettingIsNamedWithoutItsValue(t *testing.T) {
	const message = `invalid value for parameter "work_mem": "hunter2"`
	err := RefusedSetting(ServerError{State: "22023", Message: message}, errors.New(message))
	assert.ErrorIs(t, err, contracts.ErrInvalid)
	assert.ErrorContains(t, err, "work_mem")
	assert.NotContains(t, err.Error(), "hunter2")
	assert.NoError(t, RefusedSetting(ServerError{State: "28P01"}, errors.New("wrong password")))
}
