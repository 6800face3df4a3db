package locking_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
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

// missMany returns an Absence that has missed the keys from 0 to n-1.
func missMany(log *undo.Log, c *collection.Collection, n int) *locking.Absence {
	absence := locking.NewAbsence(log)
	for i := range n {
		absence.Missed(c, key(i))
	}
	return &absence
}

// claimed returns those of the keys from first to end-1 that count as absent.
func claimed(absence *locking.Absence, c *collection.Collection, first, end int) (keys []int) {
	for i := first; i < end; i++ {
		if absence.Has(c, key(i)) {
			keys = append(keys, i)
		}
	}
	return keys
}

func TestNoAbsentKeyIsForgottenAndFewOthersAreClaimed(t *testing.T) {
	const n = 100_000
	c := bind(t, "a")
	var log undo.Log
	absence := missMany(&log, c, n)
	assert.Equal(t, n, len(claimed(absence, c, 0, n)))
	assert.Less(t, len(claimed(absence, c, n, 2*n)), 10)

	absence.Found(c, key(n-1))
	assert.False(t, absence.Has(c, key(n-1)), "once it has been read")
	log.RollBack(undo.Mark{}, false)
	assert.True(t, absence.Has(c, key(n-1)), "once that read is undone")
}

func TestAKeyThatIsWronglyClaimedIsNotSoInTheNextAttemptOrInAnotherCollection(t *testing.T) {
	const n, others = 300_000, 50_000
	c := bind(t, "a")
	first, second := missMany(new(undo.Log), c, n), missMany(new(undo.Log), c, n)
	wrong := claimed(first, c, n, n+others)
	require.Greater(t, len(wrong), 15)
	again := slices.DeleteFunc(slices.Clone(wrong), func(i int) bool { return !second.Has(c, key(i)) })
	assert.Less(t, len(again), len(wrong)/2)
	assert.Empty(t, claimed(first, bind(t, "b"), 0, others))
}
