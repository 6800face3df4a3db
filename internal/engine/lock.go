package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// lockGroup is the rows of one collection that a pass locks or loads.
type lockGroup struct {
	collection *Collection
	rows       []*row
	reserve    []adapters.Key
	records    bool // some task needs to see its entity
}

// lockAndLoad locks every row that the tasks touch, in the global order
// (collection, then key), and reads the entities that they are to change.
func (s *save) lockAndLoad(ctx context.Context) error {
	if s.rows.loaded || s.oneByOne {
		return nil // staging loads what is missing
	}
	s.rows.loaded = true
	if s.where != nil && !s.where.found {
		return s.findMatches(ctx)
	}
	if s.pessimistic() && s.tx != nil && !s.engine.hasRowLocks() {
		if err := s.tx.start(ctx, &s.call); err != nil { // takes the database's lock
			return err
		}
	}
	groups := s.lockGroups()
	slices.SortFunc(groups, func(a, b *lockGroup) int {
		return cmp.Or(cmp.Compare(a.collection.rank, b.collection.rank), cmp.Compare(a.collection.name(), b.collection.name()))
	})
	for _, g := range groups {
		if err := s.load(ctx, g); err != nil {
			return err
		}
	}
	return nil
}

func (s *save) lockGroups() (groups []*lockGroup) {
	lockAll := s.pessimistic() && s.engine.hasRowLocks() && s.several()
	// Inserts wait for rows that others are changing, so their keys are locked
	// too, unless there is nothing else and they can go in key order themselves.
	onlyAdds := lockAll && !slices.ContainsFunc(s.tasks, func(t task) bool {
		return t.Op != contracts.OpAdd || t.collection != s.tasks[0].collection
	})
	var key adapters.Key
	for i := s.next; i < len(s.tasks); i++ {
		t := &s.tasks[i]
		if t.state != pending || !lockAll && !s.readsFirst(t) {
			continue
		}
		var err error
		if key, err = t.readKey(key); err != nil || t.mayInsert() && t.collection.mapping.IsZeroKey(key) {
			continue // it will fail when it is staged, or has no key yet
		}
		at := slices.IndexFunc(groups, func(g *lockGroup) bool { return g.collection == t.collection })
		if at < 0 {
			at, groups = len(groups), append(groups, &lockGroup{collection: t.collection})
		}
		g, r := groups[at], s.row(t.collection, key)
		g.records = g.records || s.readsFirst(t)
		if !r.listed && !onlyAdds {
			r.listed, g.rows = true, append(g.rows, r)
		}
		if !r.reserved && t.mayInsert() {
			r.reserved, g.reserve = true, append(g.reserve, r.key)
		}
	}
	return groups
}

// readsFirst reports whether the task needs the stored entity before it can be staged.
func (s *save) readsFirst(t *task) bool {
	return t.Op == contracts.OpMutate || s.where != nil && s.engine.hasLocks()
}

// locksReads reports whether what the save reads from a collection must stay as it is.
func (s *save) locksReads(c *Collection) bool {
	return s.pessimistic() || s.joined != nil && s.joined.policy.locksReads(c) ||
		s.where != nil && s.where.item.Op == contracts.OpDeleteByKey && s.engine.hasLocks()
}

// load reads a group's rows, under lock if the save calls for that.
func (s *save) load(ctx context.Context, g *lockGroup) error {
	c, lock := g.collection, s.locksReads(g.collection)
	keys := make([]adapters.Key, len(g.rows))
	for i, r := range g.rows {
		keys[i] = r.key
		r.know(c, nil)
		r.locked = lock
	}
	slices.SortFunc(keys, adapters.Key.Compare)
	slices.SortFunc(g.reserve, adapters.Key.Compare)
	req := adapters.GetRequest{
		Schema: c.schema, Keys: keys, KeysOnly: !g.records, Reserve: g.reserve,
		Lock: lock && s.engine.hasRowLocks(), LockTimeout: s.lockTimeLeft(),
		Yield: func(record adapters.Record) error {
			r := s.rows.find(c.id(c.schema.Key(record)))
			if r == nil {
				return nil // the database matched a key that is not the same, byte for byte
			}
			if r.absent = false; g.records {
				r.record = s.copyOf(record)
			}
			return nil
		},
	}
	return s.use(ctx, s.tx, lock, func(session adapters.Session) error {
		return s.locking(req.Lock, s.tx, func() error { return session.Get(ctx, req) })
	})
}

// lockTimeLeft makes the steps of a pass share one lock timeout. It moves in
// coarse steps, because an adapter may pay a round trip for each new value.
func (s *save) lockTimeLeft() time.Duration {
	const step = 100 * time.Millisecond
	return max(s.lockTimeout-(s.LockWait-s.waitedFor).Truncate(step), min(s.lockTimeout, step))
}
