package locking_test

import (
	"database/sql"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/query"
)

// newTransaction returns the session of an attempt on an adapter that locks names.
func newTransaction(asked *locking.Asked, isolation sql.IsolationLevel) *session {
	s := newSession()
	s.held = locking.Held{Isolation: isolation, LocksNames: true, Asked: asked}
	return s
}

func (s *session) get(t *testing.T, c *collection.Collection, id int) error {
	return s.Policy.Get(t.Context(), s, locking.Reading{Collection: c}, []adapters.Key{key(id)}, s)
}

func (s *session) ask(t *testing.T, c *collection.Collection, version int) {
	t.Helper()
	where := adapters.Condition{Op: query.OpEq, Column: 1, Values: key(version)}
	require.NoError(t, s.Ask(t.Context(), s, locking.Reading{Collection: c}, &where))
}

// sent describes the requests since the last call.
func (s *session) sent() (all []string) {
	for _, req := range s.requests {
		text := req.Schema.Collection
		for _, key := range req.Keys {
			text += " " + key[0].String()
		}
		for _, name := range req.Names {
			text += fmt.Sprint(" ", map[bool]string{true: "shared "}[name.Shared], name.Purpose, name.Values)
		}
		all = append(all, text+[]string{"", ", out of order", ", before the snapshot", ", no wait"}[req.Wait])
	}
	s.requests = nil
	return all
}

func TestAGetThatMissesLocksItsQuestionOnceAndLooksAgain(t *testing.T) {
	s, a := newTransaction(nil, sql.LevelReadCommitted), bind(t, "a")
	require.NoError(t, errors.Join(s.get(t, a, -1), s.get(t, a, -1), s.get(t, a, 1)))
	assert.Equal(t, []string{"a -1", "a question[-1] shared all[]", "a -1", "a -1", "a 1"}, s.sent())
}

func TestARollbackToASavepointFreesOnlyTheNamesLockedSince(t *testing.T) {
	s, a := newTransaction(nil, sql.LevelReadCommitted), bind(t, "a")
	s.held.Push()
	s.ask(t, a, 1)
	s.held.Release()
	s.held.Push()
	s.ask(t, a, 2)
	s.held.RollBack()
	s.sent()
	s.ask(t, a, 1)
	s.ask(t, a, 2)
	assert.Equal(t, []string{"a question[2], out of order"}, s.sent())
}

func TestManyQuestionsLockTheirCollectionAndLeaveRoomForAnother(t *testing.T) {
	s, a, b := newTransaction(nil, sql.LevelReadCommitted), bind(t, "a"), bind(t, "b")
	for i := range 1000 {
		s.ask(t, a, i)
	}
	s.ask(t, b, 1)
	assert.Equal(t, []string{"a question[46], out of order", "a all[], out of order", "b question[1] shared all[], out of order"}, s.sent()[46:])
}

func TestAfterGivingWayTheNextAttemptLocksInOrderWhatWasAskedFor(t *testing.T) {
	asked, a, b := new(locking.Asked), bind(t, "a"), bind(t, "b")
	s := newTransaction(asked, sql.LevelReadCommitted)
	require.NoError(t, errors.Join(s.get(t, b, 5), s.get(t, b, 6), s.get(t, a, 2)))
	s.ask(t, a, 7)
	s.err = contracts.ErrDeadlock
	require.ErrorIs(t, s.get(t, a, 1), s.err)
	assert.Equal(t, []string{"b 5", "b 6", "a 2, out of order", "a question[7] shared all[], out of order", "a 1, out of order"}, s.sent())
	require.True(t, s.held.Lost(s.err))

	s = newTransaction(asked, sql.LevelReadCommitted)
	require.NoError(t, errors.Join(s.Prelock(t.Context(), s), s.get(t, b, 6)))
	assert.Equal(t, []string{"a question[7] shared all[]", "a 1 2", "b 5 6", "b 6"}, s.sent())
	assert.False(t, s.held.Lost(contracts.ErrDeadlock), "nothing new was asked for")
}

func TestAStaleTokenMakesTheNextAttemptLockNothingFirst(t *testing.T) {
	asked, a := new(locking.Asked), bind(t, "a")
	s := newTransaction(asked, sql.LevelReadCommitted)
	require.NoError(t, s.get(t, a, 1))
	require.False(t, s.held.Lost(contracts.ErrConflict))
	s = newTransaction(asked, sql.LevelReadCommitted)
	require.NoError(t, errors.Join(s.Prelock(t.Context(), s), s.get(t, a, 2)))
	assert.Equal(t, []string{"a 2"}, s.sent())
}

func TestSerializableWorkSharesItsTurnUntilItHasLost(t *testing.T) {
	asked, a, b := new(locking.Asked), bind(t, "a"), bind(t, "b")
	s := newTransaction(asked, sql.LevelSerializable)
	require.NoError(t, s.Enter(t.Context(), s, b))
	s.held.Read()
	require.NoError(t, errors.Join(s.Enter(t.Context(), s, b), s.Enter(t.Context(), s, a)))
	assert.Equal(t, []string{"b shared turn[], before the snapshot", "a shared turn[], no wait"}, s.sent())
	require.True(t, s.held.Lost(contracts.ErrConflict))

	s = newTransaction(asked, sql.LevelSerializable)
	require.NoError(t, errors.Join(s.Prelock(t.Context(), s), s.Enter(t.Context(), s, b)))
	assert.Equal(t, []string{"a turn[], before the snapshot", "b turn[], before the snapshot"}, s.sent())
}
