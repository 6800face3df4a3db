package locking_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/internal/undo"
)

func TestAKeyIsAbsentUntilItIsReadOrWrittenAndAgainAfterARollback(t *testing.T) {
	c := bind(t, "a")
	for name, own := range map[string]func(*undo.Log, *locking.Absence){
		"read": func(_ *undo.Log, a *locking.Absence) { a.Found(c, key(1)) },
		"written": func(log *undo.Log, _ *locking.Absence) {
			log.Wrote(c, &adapters.Op{Schema: c.Schema, Record: adapters.Record(key(1))})
		},
	} {
		var log undo.Log
		absence := locking.NewAbsence(&log)
		absence.Missed(c, key(1))
		assert.True(t, absence.Has(c, key(1)), name)
		assert.False(t, absence.Has(c, key(2)), name)

		mark := log.Mark()
		own(&log, &absence)
		assert.False(t, absence.Has(c, key(1)), name)

		log.RollBack(mark, false)
		absence.RolledBack()
		assert.True(t, absence.Has(c, key(1)), name)
	}
}

func TestARowThatTheTransactionDeletedDoesNotCountAsAbsent(t *testing.T) {
	c := bind(t, "a")
	var log undo.Log
	absence := locking.NewAbsence(&log)
	log.Wrote(c, &adapters.Op{Schema: c.Schema, Action: adapters.Delete, Record: adapters.Record(key(1))})
	absence.Missed(c, key(1))
	log.RollBack(undo.Mark{}, false)
	assert.False(t, absence.Has(c, key(1)))
}
