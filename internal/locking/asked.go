package locking

import (
	"cmp"
	"database/sql"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
)

// Asked remembers the locks that the attempts of one transaction have asked for. After an attempt has
// lost for want of a lock, the next one takes them first, in order. A nil Asked remembers nothing.
type Asked struct {
	rows  []row
	names []name
	// The next attempt begins with the first prelockRows and prelockNames.
	prelockRows, prelockNames int

	// keys is where the rows' keys are kept. The arrays spare a transfer all allocations.
	keys    []adapters.Value
	fewRows [4]row
	fewKeys [4]adapters.Value
}

const (
	maxAskedRows  = 1024
	maxAskedNames = 2 * maxNames
)

func (a *Asked) addRow(c *collection.Collection, key adapters.Key, shared bool) {
	if a == nil || len(a.rows) == maxAskedRows {
		return
	}
	if a.rows == nil {
		a.rows, a.keys = a.fewRows[:0], a.fewKeys[:0]
	}
	a.keys = append(a.keys, key...)
	a.rows = append(a.rows, row{c, a.keys[len(a.keys)-len(key):], shared})
}

func (a *Asked) addNames(names []name) {
	for _, n := range names {
		// There are few names without values, and they may stand for all the rest.
		if a != nil && (len(a.names) < maxAskedNames || n.Values == nil) && !slices.ContainsFunc(a.names, func(known name) bool { return known.covers(n) }) {
			a.names = append(a.names, n)
		}
	}
}

// Lost follows an attempt that has lost a race with err. It reports whether the next attempt will begin with
// a lock that this one lacked at its start and failed for, and so has no need to pause and a better chance.
// The same goes for an attempt that the database chose as a deadlock's victim before it had those first locks, or in a write from its first insert on.
func (h *Held) Lost(err error) (learnt bool) {
	if h == nil {
		return false
	}
	a, gaveWay, deadlocked := h.Asked, h.gaveWay, errors.Is(err, contracts.ErrDeadlock)
	if deadlocked && !gaveWay {
		h.blameSharing()
	}
	switch {
	case a == nil:
		return false
	case gaveWay:
	case h.Isolation == sql.LevelSerializable && h.LocksNames:
		names := len(a.names)
		a.takeTurns(h.epoch > 0)
		gaveWay = len(a.names) > names
	case deadlocked, h.fixedSnapshot(): // rows that are locked before the snapshot cannot be newer than it
	default: // a stale token, which no order of locks would have prevented
		a.rows, a.names = a.rows[:a.prelockRows], a.names[:a.prelockNames]
		return false
	}
	// An insert locks the rows that it refers to, which nobody has asked for, so no order of locks helps. Its victims take turns instead.
	lostInsert := deadlocked && h.lostWrite && h.inserted != nil
	if lostInsert && h.LocksNames {
		a.addNames([]name{wholeName(h.inserted, purposeTurn, false)})
	}
	a.sort()
	learnt = h.lostPrelock || lostInsert || (gaveWay || deadlocked) && (len(a.rows) > a.prelockRows || len(a.names) > a.prelockNames)
	a.prelockRows, a.prelockNames = len(a.rows), len(a.names)
	return learnt
}

// takeTurns asks for each turn that was shared, and for one that stands for whatever raw SQL touches.
func (a *Asked) takeTurns(ranSQL bool) {
	for _, n := range a.names {
		if n.Purpose == purposeTurn {
			a.addNames([]name{wholeName(n.collection, purposeTurn, false)})
		}
	}
	if ranSQL {
		a.addNames([]name{wholeName(nil, purposeTurn, false)})
	}
}

// sort puts the locks in order, and keeps each row once, in the stronger mode.
func (a *Asked) sort() {
	slices.SortFunc(a.rows, func(x, y row) int { return cmp.Or(compareRows(x, y), compareBools(x.shared, y.shared)) })
	a.rows = slices.CompactFunc(a.rows, func(x, y row) bool { return compareRows(x, y) == 0 })
	slices.SortStableFunc(a.names, compareNames)
}
