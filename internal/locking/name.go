package locking

import (
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/collection"
)

// Whatever has no row is locked by name. The purposes are part of each lock's
// identity, on which processes of different releases must agree.
const (
	// purposeKey is the reservation of a key.
	purposeKey = "key"
	// purposeQuestion is a question about a collection.
	purposeQuestion = "question"
	// purposeApplication is a name that the application has chosen. It belongs to no collection.
	purposeApplication = "name"
	// purposeAll stands for all of a collection's questions, or all of the application's names. Whoever
	// locks one of them shares this lock, so a transaction that has too many can take it for itself instead.
	purposeAll = "all"
	// purposeTurn is shared by the serializable transactions that use a
	// collection. One that has lost a race takes it for itself, and so cannot lose to them again.
	// So does a deadlock's victim that was adding to the collection.
	purposeTurn = "turn"
)

const (
	// maxNames is the most names that a transaction locks, reservations included, apart from a few
	// for each collection. It is what PostgreSQL's shared lock table allows a transaction by default.
	maxNames = 64
	// spareNames of those are kept for the collections that have at most fewNames, so
	// that many questions about one collection do not make it lock the whole of another.
	spareNames, fewNames = 16, 4
)

// name is a name with its collection, which is nil if it has none.
type name struct {
	adapters.Name
	collection *collection.Collection
}

var noCollection = &adapters.Schema{}

func wholeName(c *collection.Collection, purpose string, shared bool) name {
	return name{adapters.Name{Purpose: purpose, Shared: shared}, c}
}

// covers reports whether a transaction that has locked n has no need to lock other.
func (n name) covers(other name) bool {
	return n.collection == other.collection && n.Purpose == other.Purpose && (other.Shared || !n.Shared) &&
		slices.Equal(n.Columns, other.Columns) && slices.Equal(n.Values, other.Values)
}

// Lock locks a name of the application's.
func (p *Policy) Lock(ctx context.Context, s Session, text string) error {
	h, n := s.Held(), name{Name: adapters.Name{Purpose: purposeApplication, Values: []adapters.Value{adapters.Text(text)}}}
	if h.waitForName(false) == adapters.WaitNever && h.find(n) == nil && h.find(wholeName(nil, purposeAll, false)) == nil {
		// The last holder may have committed since the snapshot, and nothing would show it.
		h.Asked.addNames(h.within(nil, []name{n}, true))
		return h.note(adapters.WaitNever, errLateLock)
	}
	_, err := p.lockBounded(ctx, s, nil, []name{n}, true)
	return err
}

var errLateLock = fmt.Errorf("%w: above READ COMMITTED a lock must come before all else in the transaction, or it takes another attempt",
	contracts.ErrConflict)

// Enter comes before each read or write of a collection in an application's transaction.
func (p *Policy) Enter(ctx context.Context, s Session, c *collection.Collection) error {
	h := s.Held()
	if h == nil || h.Isolation != sql.LevelSerializable || !h.LocksNames {
		return nil
	}
	if turn := wholeName(c, purposeTurn, true); h.find(turn) == nil {
		return p.lockNames(ctx, s, []name{turn}, false)
	}
	return nil
}

// lockBounded locks names of one collection, or the lock that stands for all of them if
// there are too many. complete is false if there are more than those given. It reports whether it took any lock.
func (p *Policy) lockBounded(ctx context.Context, s Session, c *collection.Collection, names []name, complete bool) (bool, error) {
	names = s.Held().within(c, names, complete)
	if len(names) == 0 {
		return false, nil
	}
	return true, p.lockNames(ctx, s, names, false)
}

// within returns what has to be locked for some names of a collection, within the transaction's bound.
func (h *Held) within(c *collection.Collection, names []name, complete bool) []name {
	all := wholeName(c, purposeAll, false)
	if h.has(all) {
		return nil
	}
	if names = slices.DeleteFunc(names, h.has); len(names) == 0 && complete {
		return nil
	}
	if shared := wholeName(c, purposeAll, true); !h.has(shared) {
		names = append(names, shared)
	}
	added, own := 0, 0
	for _, n := range names {
		if h.find(n) == nil {
			added++
		}
	}
	for _, n := range h.names {
		if n.collection == c {
			own++
		}
	}
	room := maxNames - h.reserved - len(h.names)
	if own+added > fewNames {
		room -= spareNames
	}
	if !complete || added > max(room, 0) || h.find(all) != nil {
		return []name{all}
	}
	return names
}

// lockNames locks names of one collection. inOrder means that the transaction holds only names that come earlier.
func (p *Policy) lockNames(ctx context.Context, s Session, names []name, inOrder bool) error {
	h := s.Held()
	req := adapters.GetRequest{
		Schema: noCollection, Names: make([]adapters.Name, len(names)), Lock: true,
		Wait: h.waitForName(inOrder), LockTimeout: p.Limit(), Yield: yieldsNothing,
	}
	if c := names[0].collection; c != nil {
		req.Schema = c.Schema
	}
	for i, n := range names {
		req.Names[i] = n.Name
	}
	h.Asked.addNames(names)
	settled := h.settled
	if err := s.Get(ctx, req); err != nil {
		return h.note(req.Wait, err)
	}
	h.settled = settled
	for _, n := range names {
		h.addName(n)
	}
	return nil
}
