package undo

import (
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/weakref"
)

// copies follows the entities that a transaction has handed out and that a
// rollback would make unsafe to write:
//
//   - One that was read after a write, and so holds what the rollback undoes.
//   - One without a token, whose lock the rollback frees.
//
// Beyond the first few it holds them weakly, so its size goes by what the application keeps, not by what it reads.
type copies struct {
	list    []entityCopy
	count   int // of all that were ever listed
	held    int // bytes, roughly, of those that are held strongly
	sweepAt int // the length at which garbage-collected entities are next removed
	// lostLocks is nil, or holds those whose lock is gone. It passes from one attempt to the next.
	lostLocks *weakref.Set
}

const (
	// maxHeld spares a small transaction the cost of weak pointers.
	maxHeld = 1 << 20
	// valueOverhead is about what a value takes in a struct, apart from its text.
	valueOverhead = 32
	firstSweep    = 1024
)

type entityCopy struct {
	collection       *collection.Collection
	number           int // copies.count when it was added
	written, keyMade int // positions of its last write, and of the insert that generated its key
	strong           any
	weak             weakref.Ref
}

// entity returns nil once the application has dropped it.
func (c entityCopy) entity() any {
	if c.strong != nil {
		return c.strong
	}
	return c.weak.Get()
}

func (cs *copies) add(c entityCopy, record adapters.Record, entity any) {
	for i := 0; i < len(record) && cs.held <= maxHeld; i++ {
		cs.held += valueOverhead + len(record[i].Text())
	}
	if cs.held <= maxHeld {
		c.strong = entity
	} else {
		c.weak = weakref.Make(entity)
	}
	if len(cs.list) >= max(cs.sweepAt, firstSweep) {
		cs.list = slices.DeleteFunc(cs.list, func(c entityCopy) bool { return c.entity() == nil })
		cs.sweepAt = 2 * len(cs.list)
	}
	c.number = cs.count
	cs.list, cs.count = append(cs.list, c), cs.count+1
}

// rollBack deals with the copies that were handed out since a mark, when the work since then is undone.
func (cs *copies) rollBack(mark Mark, outcomeUnknown bool) {
	for _, c := range slices.Backward(cs.list) {
		if c.number < mark.copies {
			return
		}
		switch entity := c.entity(); {
		case entity == nil:
		case c.written > mark.writes:
			c.collection.Invalidate(entity)
			if c.keyMade > mark.writes && !outcomeUnknown {
				c.collection.Mapping.SetKey(entity, adapters.Value{}) // another entity may get it
			}
		case !c.collection.HasToken():
			if cs.lostLocks == nil {
				cs.lostLocks = &weakref.Set{}
			}
			cs.lostLocks.Add(entity)
		}
	}
}
