package engine

import (
	"context"
	"errors"
	"hash/maphash"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// absence holds the keys that a transaction has looked for in vain. An absent
// row cannot be locked, so an Upsert of such a key may only insert.
type absence struct {
	// keys is true for a key that was absent, and false for one that was found in one of the ranges.
	keys   map[keyHash]bool
	ranges []keyRange
	found  int // how many keys the ranges have added
}

// keyHash stands for an entity, in a fraction of the memory.
type keyHash uint64

func (c *Collection) hash(key adapters.Key) keyHash {
	return keyHash(maphash.Comparable(keySeed, c.id(key)))
}

// keyRange is a filter on the key alone, all of whose matches were read.
type keyRange struct {
	collection *Collection
	where      adapters.Condition
	writes     int // the length of the write log then
}

// A transaction remembers so many ranges, with so many keys in all.
const maxRanges, maxFoundInRanges = 64, 1 << 14

func (a *absence) set(hash keyHash, absent bool) {
	if a.keys == nil {
		a.keys = map[keyHash]bool{}
	}
	a.keys[hash] = absent
}

// readAsAbsent reports whether the transaction has seen a key absent, and has not made the entity its own since.
func (n *notes) readAsAbsent(c *Collection, key adapters.Key) bool {
	a := &n.absence
	if len(a.keys) == 0 && len(a.ranges) == 0 {
		return false
	}
	absent, known := a.keys[c.hash(key)]
	if !known {
		absent = slices.ContainsFunc(a.ranges, func(r keyRange) bool {
			// The transaction's own trigger or SQL may have filled the range since.
			return r.collection.name() == c.name() && r.collection.schema.KeyColumns == len(key) &&
				r.where.Match(adapters.Record(key)) && n.writes.latestOf(anyEntity) <= r.writes
		})
	}
	return absent && n.writes.latestOf(c.logID(key)) == 0
}

// noteAbsent leaves out what the transaction has deleted itself: that is locked, and back after a rollback.
func (t *transaction) noteAbsent(c *Collection, key adapters.Key) {
	if !t.request.ReadOnly && t.writes.latestOf(c.logID(key)) == 0 {
		t.absence.set(c.hash(key), true)
	}
}

// notePresent records that an entity has been read, and so is the transaction's own until a rollback frees it.
func (n *notes) notePresent(c *Collection, key adapters.Key) {
	if a := &n.absence; n.readAsAbsent(c, key) {
		hash := c.hash(key)
		a.set(hash, false)
		n.onRollBack(func(bool) { a.set(hash, true) })
	}
}

// queryNotingAbsence runs a query, and notes the keys that it asked for in vain.
func (t *transaction) queryNotingAbsence(ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest) error {
	asked := c.keysAskedFor(&req.Where)
	if t.request.ReadOnly || !asked.isRange && asked.named == nil {
		return querierOf(session).Query(ctx, req)
	}
	room := len(asked.named) + maxFoundInRanges
	found, count, yield := map[keyHash]bool{}, 0, req.Yield
	req.Yield = func(record adapters.Record) error {
		if count++; count <= room {
			found[c.hash(c.schema.Key(record))] = true
		}
		return yield(record)
	}
	if err := querierOf(session).Query(ctx, req); err != nil || count == req.Limit && count > 0 || count > room {
		return err
	}
	asked.named = slices.DeleteFunc(asked.named, func(named namedKey) bool { return found[c.hash(named.key)] })
	if asked.isRange {
		t.noteRange(c, req.Where, found)
	}
	return t.noteNamed(ctx, session, c, req, asked.named, true)
}

// noteCount notes the keys that a count has shown to be absent, or may have.
func (t *transaction) noteCount(ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest, count int) error {
	if t.request.ReadOnly {
		return nil
	}
	asked := c.keysAskedFor(&req.Where)
	if count == 0 && asked.isRange {
		t.noteRange(c, req.Where, nil)
	}
	if count == len(asked.named) && !asked.isRange {
		return nil
	}
	return t.noteNamed(ctx, session, c, req, asked.named, count == 0)
}

func (t *transaction) noteRange(c *Collection, where adapters.Condition, found map[keyHash]bool) {
	a := &t.absence
	if len(a.ranges) == maxRanges || a.found+len(found) > maxFoundInRanges {
		return
	}
	for hash := range found {
		if _, known := a.keys[hash]; !known {
			a.set(hash, false)
			a.found++
		}
	}
	a.ranges = append(a.ranges, keyRange{c, where, len(t.writes.entries)})
}

// rewind follows a rollback to a length of the write log, which may bring back rows that later ranges lacked.
func (a *absence) rewind(writes int) {
	a.ranges = slices.DeleteFunc(a.ranges, func(r keyRange) bool { return r.writes > writes })
}

// noteNamed notes which of the keys that a query named are absent. missed means that it
// matched none of them. Where that may have had another reason, the key is looked up.
func (t *transaction) noteNamed(
	ctx context.Context, session adapters.Session, c *Collection, req adapters.QueryRequest, named []namedKey, missed bool,
) error {
	var unsure []adapters.Key
	for _, n := range named {
		if missed && n.suffices {
			t.noteAbsent(c, n.key)
		} else {
			unsure = append(unsure, n.key)
		}
	}
	if unsure == nil {
		return nil
	}
	present := map[keyHash]bool{}
	err := session.Get(ctx, adapters.GetRequest{
		Schema: c.schema, Keys: inKeyOrder(slices.Clone(unsure)), LockTimeout: req.LockTimeout,
		Yield: func(record adapters.Record) error {
			// One that matches after all has been added since.
			present[c.hash(c.schema.Key(record))] = !missed || !req.Where.Match(record)
			return nil
		},
	})
	if errors.Is(err, contracts.ErrSchema) {
		return nil // the query did not ask for that row
	}
	for _, key := range unsure {
		if err == nil && !present[c.hash(key)] {
			t.noteAbsent(c, key)
		}
	}
	return err
}
