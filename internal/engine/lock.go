package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// lockGroup is the rows of one collection that a pass locks or loads.
type lockGroup struct {
	collection *Collection
	rows       []*row
	inserts    []adapters.Key // distinct keys that may be inserted, until there are too many
	records    bool           // some task needs to see its entity
	// reservedBefore counts the keys that the pass reserves in collections earlier in the lock order.
	reservedBefore int
}

// lockAndLoad locks every row that the tasks touch, in the global order
// (collection, then key), and reads the entities that they are to change.
func (s *save) lockAndLoad(ctx context.Context) error {
	if s.rows.loaded || s.oneByOne {
		return nil // staging loads what is missing
	}
	defer func() { s.rows.loaded = true }()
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
	shareReservations(groups)
	for _, g := range groups {
		if err := s.queue(ctx, g); err != nil {
			return err
		}
		if err := s.load(ctx, g); err != nil {
			return err
		}
	}
	s.impatient = slices.ContainsFunc(groups, (*lockGroup).tooManyKeys) && s.mayBeImpatient()
	return nil
}

// locksAll reports whether the save locks its rows in a step of its own. One write takes its lock itself.
func (s *save) locksAll() bool { return s.pessimistic() && s.engine.hasRowLocks() && s.several() }

// onlyAdds reports whether the save is one run of inserts, which an adapter can
// send in key order. Among other work they are locked like any key, because an
// insert waits for a row that somebody is changing.
func (s *save) onlyAdds() bool {
	return !s.anyTask(func(t *task) bool { return t.Op != contracts.OpAdd || t.collection != s.tasks[0].collection })
}

func (s *save) lockGroups() (groups []*lockGroup) {
	lockAll, reserves := s.locksAll(), s.mayReserve()
	onlyAdds := lockAll && s.onlyAdds()
	if !lockAll && !s.keepsRows || onlyAdds && !reserves {
		return nil
	}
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
		g.records, r.intent = g.records || s.readsFirst(t), max(r.intent, t.intent())
		if !onlyAdds {
			g.rows = append(g.rows, r)
		}
		if reserves && t.mayInsert() {
			g.noteInsert(r.key)
		}
		if onlyAdds && g.tooManyKeys() {
			break // there is no row to lock
		}
	}
	return groups
}

// readsFirst reports whether the task needs the stored entity before it can be staged.
func (s *save) readsFirst(t *task) bool {
	return t.Op == contracts.OpMutate || s.where != nil && s.engine.hasLocks()
}

// locksWhatItReads reports whether what the save reads from a collection must stay as it is.
func (s *save) locksWhatItReads(c *Collection) bool {
	return s.pessimistic() || s.joined != nil && s.joined.policy.locksReads(c) ||
		s.where.selection(s.engine) != nil
}

// load reads a group's rows, under lock if the save calls for that.
func (s *save) load(ctx context.Context, g *lockGroup) error {
	c, lock := g.collection, s.locksWhatItReads(g.collection)
	keys := make([]adapters.Key, len(g.rows))
	for i, r := range g.rows {
		keys[i] = r.key
		r.know(c, nil)
		r.locked = lock
	}
	req := adapters.GetRequest{
		Schema: c.schema, Keys: inKeyOrder(keys), KeysOnly: !g.records, Reserve: g.reservations(),
		Lock: lock && s.engine.hasRowLocks(), LockTimeout: s.waitLimit(),
		Yield: func(record adapters.Record) error {
			r := s.rows.find(c, c.schema.Key(record))
			if r == nil {
				return nil // the database matched a key that is not the same, byte for byte
			}
			if r.absent = false; g.records {
				r.record = s.copyOf(record)
			}
			return nil
		},
	}
	if len(req.Keys) == 0 && len(req.Reserve) == 0 {
		return nil
	}
	if req.Lock {
		req.Intents, req.MayReplay = s.intents(g, req.Keys), s.mayLockAgain()
	}
	return s.get(ctx, lock, req)
}

// intent says what the task needs of its row's lock.
func (t *task) intent() adapters.Action {
	switch t.Op {
	case contracts.OpDelete, contracts.OpDeleteByKey:
		return adapters.Delete
	case contracts.OpAdd:
		return adapters.Insert
	case contracts.OpUpsert:
		if token, err := t.collection.mapping.Token(t.Entity); err == nil && token.IsZero() {
			return adapters.Insert
		}
	default:
	}
	return adapters.Update
}

// intents returns those of a group's keys, or nil if all are updates.
func (s *save) intents(g *lockGroup, keys []adapters.Key) []adapters.Action {
	if !slices.ContainsFunc(g.rows, func(r *row) bool { return r.intent == adapters.Insert || r.intent == adapters.Delete }) {
		return nil
	}
	intents := make([]adapters.Action, len(keys))
	for i, key := range keys {
		intents[i] = cmp.Or(s.rows.find(g.collection, key).intent, adapters.Update)
	}
	return intents
}

// errLockAgain ends a pass that would have had to wait out of order, for a row that appeared while it was locking.
var errLockAgain = errors.New("the locks must be taken again")

// mayLockAgain reports whether the pass can still give up its locks and start over at no cost.
func (s *save) mayLockAgain() bool {
	return !s.rows.loaded && !s.oneByOne && (s.joined == nil || s.hasSavepoint()) && s.LockWait-s.waitedFor < s.lockTimeout
}

// lockingRead makes a read of the pass. needsTx means that it is part of the transaction, even if no row is locked.
func (s *save) lockingRead(ctx context.Context, needsTx, locksRows bool, read func(adapters.Session) error) error {
	err := s.use(ctx, s.tx, needsTx, func(session adapters.Session) error {
		return s.locking(locksRows, s.tx, func() error { return read(session) })
	})
	if errors.Is(err, adapters.ErrReplay) {
		return errLockAgain
	}
	return err
}

func (s *save) get(ctx context.Context, needsTx bool, req adapters.GetRequest) error {
	return s.lockingRead(ctx, needsTx, req.Lock, func(session adapters.Session) error { return session.Get(ctx, req) })
}

// lockTimeLeft makes the steps of a pass and its repeats share one lock timeout. It
// moves in coarse steps, because an adapter may pay a round trip for each new value.
func (s *save) lockTimeLeft() time.Duration {
	step := max(100*time.Millisecond, s.lockTimeout/50)
	return max(s.lockTimeout-(s.LockWait-s.waitedFor).Truncate(step), min(s.lockTimeout, step))
}
