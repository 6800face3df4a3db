package undo_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/mapping"
	"github.com/repokit/repokit/internal/undo"
)

type (
	account struct {
		ID      int64
		Balance int64
		Version int64 `concurrency:"token"`
	}
	note struct{ ID int64 }
)

func bind[T any](t *testing.T) *collection.Collection {
	m, err := mapping.Compile(reflect.TypeFor[T](), reflect.TypeFor[int64]())
	require.NoError(t, err)
	c, err := new(collection.Registry).Bind(m, m.Collection, collection.Options{})
	require.NoError(t, err)
	return c
}

func record(id int64) adapters.Record { return adapters.Record{adapters.Int(id)} }

func read(log *undo.Log, c *collection.Collection, id int64) *account {
	entity := &account{ID: id, Version: 1}
	log.Read(c, record(id), entity, false)
	return entity
}

func TestARollbackRunsTheActionsSinceItsMarkNewestFirst(t *testing.T) {
	var log undo.Log
	var ran []int
	var mark undo.Mark
	for i := range 3 {
		if i == 1 {
			mark = log.Mark()
		}
		log.OnRollBack(func(bool) { ran = append(ran, i) })
	}
	log.RollBack(mark, false)
	assert.Equal(t, []int{2, 1}, ran)
	log.RollBack(undo.Mark{}, false)
	assert.Equal(t, []int{2, 1, 0}, ran)
}

func TestARollbackInvalidatesOnlyTheCopiesThatHoldUndoneWork(t *testing.T) {
	var log undo.Log
	c := bind[account](t)
	log.Wrote(c, &adapters.Op{Schema: c.Schema, Record: record(1)})
	mark := log.Mark()
	before := read(&log, c, 2)
	log.Wrote(c, &adapters.Op{Schema: c.Schema, Record: record(2)})
	kept, undone, untouched := read(&log, c, 1), read(&log, c, 2), read(&log, c, 3)
	log.WroteUnseen()
	afterTrigger := read(&log, c, 3)

	log.RollBack(mark, false)
	for _, entity := range []*account{before, kept, untouched} {
		assert.EqualValues(t, 1, entity.Version)
	}
	for _, entity := range []*account{undone, afterTrigger} {
		assert.EqualValues(t, collection.InvalidToken, entity.Version)
	}
	assert.Equal(t, 1, log.LastWrite(c, adapters.Key(record(1))))
	assert.Zero(t, log.LastWrite(c, adapters.Key(record(2))))
	assert.Zero(t, log.LastUnseenWrite())
}

func TestACopyLosesItsGeneratedKeyUnlessThatMayBeStored(t *testing.T) {
	for _, outcomeUnknown := range []bool{false, true} {
		var log undo.Log
		c := bind[account](t)
		log.Wrote(c, &adapters.Op{Schema: c.Schema, Record: record(7), GenerateKey: true})
		entity := read(&log, c, 7)
		log.RollBack(undo.Mark{}, outcomeUnknown)
		assert.Equal(t, outcomeUnknown, entity.ID == 7)
	}
}

func TestALostLockIsRememberedInTheNextAttempt(t *testing.T) {
	var attempts undo.Attempts
	var first, second undo.Log
	entity := &note{ID: 1}
	attempts.Begin(&first)
	first.Read(bind[note](t), record(1), entity, true)
	assert.False(t, first.LostLock(entity))
	first.RollBack(undo.Mark{}, false)
	require.NoError(t, attempts.End(&first, contracts.ErrConflict))

	attempts.Begin(&second)
	assert.True(t, second.LostLock(entity))
	assert.False(t, second.LostLock(&note{ID: 1}))
}

func TestARetryMayWriteAStructAgainOnlyUnchanged(t *testing.T) {
	c, entity := bind[account](t), &account{ID: 1, Balance: 90}
	var attempts undo.Attempts
	attempt := func(err error) (written, ended error) {
		var log undo.Log
		attempts.Begin(&log)
		written = log.CheckRepeat(c, entity)
		return written, attempts.End(&log, err)
	}
	for _, err := range []error{contracts.ErrDeadlock, contracts.ErrConflict} {
		written, ended := attempt(err)
		require.NoError(t, errors.Join(written, ended))
		entity.Version++ // not part of its contents
	}
	entity.Balance -= 10
	written, ended := attempt(contracts.ErrInvalid)
	assert.Equal(t, contracts.ErrConflict, written)
	assert.Equal(t, contracts.ErrConflict, ended)
}
