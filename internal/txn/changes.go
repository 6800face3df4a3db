package txn

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
)

// Changer is a write that calls an application's change functions.
type Changer interface {
	// Writes reports whether the write is in the middle of its work on an entity.
	Writes(c *collection.Collection, key adapters.Key) bool
	// Outcome is called from inside a change function. The result tells, once
	// the write is over, whether this run of the function is the one that was stored.
	Outcome() func() bool
}

type changes struct {
	Changer
	scope *Scope
}

// EnterChanges lets the change functions of a write, which has the turn, use the scope until leave.
func (s *Scope) EnterChanges(w Changer) (leave func()) {
	tx, leaveCallback := s.Tx, s.enterCallback(callback{scope: s})
	tx.changing = append(tx.changing, changes{w, s})
	return func() {
		tx.changing = tx.changing[:len(tx.changing)-1]
		leaveCallback()
	}
}

// IsChanging reports whether the caller runs inside a change function of a write that is at work on an entity.
func (t *Transaction) IsChanging(caller Changer, c *collection.Collection, key adapters.Key) bool {
	return slices.ContainsFunc(t.changing, func(w changes) bool { return w.Changer != caller && w.Writes(c, key) })
}
