package write

import (
	"context"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/locking"
	"github.com/repokit/repokit/strategy"
)

// lockAndLoad locks every row that the tasks touch, and reads the entities that they are to change.
func (p *pass) lockAndLoad(ctx context.Context) error {
	if p.rows.locked || p.care == oneByOne {
		return nil // staging loads what is missing
	}
	p.rows.locked = true
	if err := p.enterCollections(ctx); err != nil {
		return err
	}
	if p.where != nil && !p.where.found {
		return p.findMatches(ctx)
	}
	set := p.lockSet()
	if p.tasks.finds && p.Backend.HasRowLocks() {
		var err error
		if set, err = p.lockHolders(ctx, set); err != nil {
			return err
		}
	}
	err := p.Locks.Acquire(ctx, &p.Call, p.lockWork(), set, (*loader)(p.save))
	// Without row locks, beginning takes the database's lock. It comes as late as it can, since others wait for it.
	if err == nil && p.pessimistic() && p.Tx != nil && !p.Tx.HasBegun() && !p.Backend.HasRowLocks() {
		err = p.Begin(ctx)
	}
	return err
}

// enterCollections tells the lock policy which collections an application's transaction is about to write.
func (p *pass) enterCollections(ctx context.Context) (err error) {
	if p.scope == nil {
		return nil
	}
	if p.where != nil {
		return p.Locks.Enter(ctx, &p.Call, p.where.collection)
	}
	for i := 0; err == nil && i < len(p.tasks.all); i++ {
		err = p.Locks.Enter(ctx, &p.Call, p.tasks.all[i].collection)
	}
	return err
}

func (p *pass) lockWork() locking.Work {
	return locking.Work{Undo: p.canUndo(), Attempt: p.Attempt(), Lent: p.scope.IsLent()}
}

// lockSet returns the rows to lock or read before anything is written.
func (p *pass) lockSet() (set locking.Set) {
	// One write takes its lock itself.
	lockAll := p.pessimistic() && p.Backend.HasRowLocks() && p.several()
	if !lockAll && !p.keepsRows {
		return nil
	}
	// The adapter sends a run of inserts in key order. Among other work they are
	// locked like any key, because an insert waits for a row that somebody is changing.
	onlyAdds := lockAll && p.tasks.onlyAdds()
	for i := p.tasks.next; i < len(p.tasks.all); i++ {
		t := &p.tasks.all[i]
		if t.state != pending || t.By != nil || !lockAll && !p.readsFirst(t) {
			continue
		}
		key, err := p.tasks.keyOf(t)
		if err != nil || t.mayInsert() && !p.verbatim && t.collection.LacksKey(key) {
			continue // it will fail when it is staged, or has no key yet
		}
		g, r := set.Group(t.collection), p.rows.get(t.collection, key)
		r.Intend(t.intent())
		if t.mayInsert() {
			g.Insert(r.Key)
		}
		if !onlyAdds {
			g.Rows, g.Records = append(g.Rows, &r.Row), g.Records || p.readsFirst(t)
		} else if g.TooManyInserts() {
			break // further keys would change nothing
		}
	}
	for _, g := range set {
		g.Lock = p.locksRows(g.Collection)
	}
	return set
}

// readsFirst reports whether the task needs the stored entity before it can be staged.
func (p *pass) readsFirst(t *task) bool {
	return t.Op == contracts.OpMutate || p.verbatim || p.where != nil && p.Backend.HasLocks()
}

// access says whether what the pass reads from a collection must stay as it is.
func (s *save) access(c *collection.Collection) backend.Access {
	if s.pessimistic() || s.tasks.finds && s.Backend.HasLocks() || s.scope != nil && s.scope.Plan.LocksReads(c) || s.where.selection(s.Backend) != nil {
		return backend.Lock
	}
	return backend.Read
}

func (p *pass) locksRows(c *collection.Collection) bool {
	return p.Backend.HasRowLocks() && p.access(c) == backend.Lock
}

// loader is a save as [locking.Rows].
type loader save

// Absent implements [locking.Rows].
func (l *loader) Absent(c *collection.Collection, key adapters.Key) bool {
	return l.rows.find(c, key).absent
}

// Read runs a request for some of the save's rows, and fills them in.
func (l *loader) Read(ctx context.Context, c *collection.Collection, req adapters.GetRequest) error {
	s := (*save)(l)
	access, rows, keysOnly := s.access(c), &s.rows, req.KeysOnly
	for _, key := range req.Keys {
		r := rows.find(c, key)
		r.know(c, nil)
		r.locked = access == backend.Lock
	}
	req.Yield = func(record adapters.Record) error {
		r := rows.find(c, c.Schema.Key(record))
		if r == nil {
			return nil // the database matched a key that is not the same, byte for byte
		}
		if r.absent = false; !keysOnly {
			r.record = rows.memory.copyOf(record)
		}
		return nil
	}
	return s.Use(ctx, access, func(session adapters.Session) error { return session.Get(ctx, req) })
}

// loadLate reads the row of the task that is being staged. After a write that may have changed any row, as a
// trigger may, it also reads the rows of the Mutates that follow, unless their own updates fire triggers too.
func (p *pass) loadLate(ctx context.Context, t *task, r *row) error {
	c, all := t.collection, p.tasks.all
	g := locking.Group{Collection: c, Rows: []*locking.Row{&r.Row}, Lock: p.locksRows(c), Records: true}
	if p.rows.generation > 0 && p.care != oneByOne && !p.Backend.Cascades(c.Schema, adapters.Update) {
		for i := t.index + 1; i < len(all) && all[i].Op == contracts.OpMutate && all[i].collection == c; i++ {
			key, err := p.tasks.keyOf(&all[i])
			if err != nil {
				continue // it will fail when it is staged
			}
			if next := p.rows.get(c, key); !next.knownTo(c) && !p.wave.writes(next) {
				g.Rows = append(g.Rows, &next.Row)
			}
		}
	}
	return (*loader)(p.save).Read(ctx, c, p.Locks.Request(&g))
}

// findMatches reads, and locks in key order, the entities that match, and makes a task of each.
func (p *pass) findMatches(ctx context.Context) error {
	w, memory := p.where, p.memory
	c, access := w.collection, p.access(w.collection)
	var records []adapters.Record
	req := adapters.QueryRequest{
		Schema: c.Schema, Where: w.condition, OrderBy: filter.WithKeyOrder(c.Schema, nil), Limit: maxOperations + 1,
		Lock: p.locksRows(c),
		Yield: func(record adapters.Record) error {
			records = append(records, memory.copyOf(record))
			return nil
		},
	}
	if req.Lock {
		req.Intent = (&task{Item: w.item}).intent()
	}
	err := p.Locks.Query(ctx, &p.Call, locking.Reading{Work: p.lockWork(), Collection: c}, req, func(req adapters.QueryRequest) error {
		records = nil
		return p.Use(ctx, access, func(session adapters.Session) error { return p.scope.Absence().Query(ctx, session, c, req) })
	})
	if err != nil {
		return err
	}
	if len(records) > maxOperations {
		return errTooManyOperations
	}
	w.found, w.records = true, records
	p.makeRoom(len(records))
	for _, record := range records {
		r := p.rows.get(c, c.Schema.Key(record))
		r.record, r.matched, r.locked = record, true, access == backend.Lock
		p.tasks.add(c, w.item).Key = c.Mapping.DecodeKey(r.Key)
	}
	return nil
}

// reserveSoleKey reserves the key before the first write of a pass that has one entity, since such a
// pass has locked nothing. Outside a transaction, the adapter reserves the key in the write itself.
func (p *pass) reserveSoleKey(ctx context.Context) error {
	batchOfOneEntity := p.several() && p.Decision.Rule == strategy.RuleSingleEntity
	if !batchOfOneEntity && p.care != oneByOne || p.sent || p.wave.generatesKeys || p.tasks.finds {
		return nil
	}
	// Only an atomic pass goes on to further operations on its entity.
	if !p.wave.tasks[0].mayInsert() && (!p.plan.Atomic || !p.tasks.any((*task).mayInsert)) {
		return nil
	}
	op := &p.wave.ops[0]
	return p.Locks.Reserve(ctx, &p.Call, p.lockWork(), op.Schema, op.Key())
}
