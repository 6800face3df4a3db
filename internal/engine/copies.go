package engine

import (
	"slices"

	"github.com/repokit/repokit/adapters"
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
	sweepAt int // the length at which the list is next rid of dropped ones
	// lostLocks is nil, or holds those whose lock is gone. It passes from one attempt to the next.
	lostLocks *entitySet
}

const (
	// maxHeld spares a small transaction the cost of weak pointers.
	maxHeld = 1 << 20
	// valueOverhead is about what a value takes in a struct, apart from its text.
	valueOverhead = 32
	firstSweep    = 1024
	// maxFollowedToRetry is how many entities are followed only in case the next attempt writes one.
	// Following all would double the time of a long read. The rest count as loaded outside the transaction.
	maxFollowedToRetry = 32
)

type entityCopy struct {
	collection       *Collection
	number           int // the count before it
	written, keyMade int // positions in the write log
	strong           any
	weak             weakEntity
}

// entity returns nil once the application has dropped it.
func (c entityCopy) entity() any {
	if c.strong != nil {
		return c.strong
	}
	return c.weak.get()
}

// noteCopy records an entity that is being handed out, decoded from the record.
func (t *transaction) noteCopy(c *Collection, record adapters.Record, entity any) {
	written, keyMade := t.writes.last(c, c.schema.Key(record))
	mayRetry := t.attempt < t.maxAttempts && t.copies.count < maxFollowedToRetry
	mayLoseLock := !c.hasToken() && !t.request.ReadOnly && !t.inSnapshot && (t.wanted > 0 || mayRetry)
	if written > 0 || mayLoseLock {
		t.copies.add(entityCopy{collection: c, written: written, keyMade: keyMade}, record, entity)
	}
}

func (cs *copies) add(c entityCopy, record adapters.Record, entity any) {
	for i := 0; i < len(record) && cs.held <= maxHeld; i++ {
		cs.held += valueOverhead + len(record[i].Text())
	}
	if cs.held <= maxHeld {
		c.strong = entity
	} else {
		c.weak = weaken(entity)
	}
	if len(cs.list) >= max(cs.sweepAt, firstSweep) {
		cs.list = slices.DeleteFunc(cs.list, func(c entityCopy) bool { return c.entity() == nil })
		cs.sweepAt = 2 * len(cs.list)
	}
	c.number = cs.count
	cs.list, cs.count = append(cs.list, c), cs.count+1
}

// rewind deals with the copies that were handed out since a mark, when the work since then is undone.
func (cs *copies) rewind(mark noteMark, outcomeUnknown bool) {
	for _, c := range slices.Backward(cs.list) {
		if c.number < mark.copies {
			return
		}
		switch entity := c.entity(); {
		case entity == nil:
		case c.written > mark.writes:
			c.collection.invalidate(entity)
			if c.keyMade > mark.writes && !outcomeUnknown {
				c.collection.mapping.SetKey(entity, adapters.Value{}) // another entity may get it
			}
		case !c.collection.hasToken():
			if cs.lostLocks == nil {
				cs.lostLocks = &entitySet{}
			}
			cs.lostLocks.add(entity)
		}
	}
}

func (cs *copies) lostLock(entity any) bool { return cs.lostLocks != nil && cs.lostLocks.has(entity) }
