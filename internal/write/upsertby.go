package write

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
	"github.com/repokit/repokit/internal/collection"
	"github.com/repokit/repokit/internal/filter"
	"github.com/repokit/repokit/internal/locking"
)

// An UpsertBy looks for its holder, the stored entity that has its values in a unique index. It
// then becomes an Upsert of the holder's key, or an Add if there is none. UpsertBys by one
// index that follow each other are a run, which has one lookup and a wave to itself.

// maxRun is the most tasks of a run.
const maxRun = 1000

// Index is the unique index by which an UpsertBy finds its entity.
type Index struct {
	columns []int
	err     error
}

// UpsertBy returns the item, without its entity, for an UpsertBy of some columns.
func (w *Writer) UpsertBy(names []string) Item {
	columns, err := filter.UniqueColumns(w.path.backend.Adapter, w.collection, names)
	if err == nil && filter.IsExactKey(w.path.backend.Adapter, w.collection.Schema, columns) {
		return Item{Op: contracts.OpUpsert}
	}
	return Item{Op: contracts.OpUpsertBy, By: &Index{columns, err}}
}

// run is UpsertBys of one collection and index, each with its struct as a record.
type run struct {
	collection *collection.Collection
	columns    []int
	tasks      []*task
	records    []adapters.Record
}

// takes reports whether a task could be part of the run.
func (r *run) takes(t *task) bool {
	return t.By != nil && (r.tasks == nil || t.collection == r.collection && slices.Equal(t.By.columns, r.columns))
}

func (r *run) add(t *task) error {
	if t.Entity == nil {
		return errNilEntity
	}
	record := make(adapters.Record, len(t.collection.Schema.Columns))
	if err := t.collection.Mapping.Encode(t.Entity, record); err != nil {
		return err
	}
	r.put(t, record)
	return nil
}

func (r *run) put(t *task, record adapters.Record) {
	r.collection, r.columns, r.tasks, r.records = t.collection, t.By.columns, append(r.tasks, t), append(r.records, record)
}

// holders returns each task's holder, or nil for one that has none.
func (r *run) holders(ctx context.Context, call *backend.Call, lock bool) (holders []adapters.Record, err error) {
	req := adapters.QueryRequest{Schema: r.collection.Schema, Lock: lock && call.Backend.HasRowLocks(), LockTimeout: call.Locks.Limit()}
	err = call.Use(ctx, backend.Lock, func(session adapters.Session) (err error) {
		holders, err = filter.Holders(ctx, session, req, r.columns, r.records)
		return err
	})
	return holders, err
}

// lockHolders locks the questions of all UpsertBys, so that those of the same values take turns. A
// lookup locks its own holders in order. If the pass has other rows too, they all go into its lock set.
func (p *pass) lockHolders(ctx context.Context, set locking.Set) (locking.Set, error) {
	var all []*run // one for each index, however long
	for i := p.tasks.next; i < len(p.tasks.all); i++ {
		if t := &p.tasks.all[i]; t.By != nil && t.state == pending {
			at := slices.IndexFunc(all, func(r *run) bool { return r.takes(t) })
			if at < 0 {
				at, all = len(all), append(all, &run{})
			}
			_ = all[at].add(t) // else it will fail when it is staged
		}
	}
	all = slices.DeleteFunc(all, func(r *run) bool { return r.tasks == nil })
	slices.SortStableFunc(all, func(a, b *run) int { return cmp.Compare(a.collection.Table, b.collection.Table) })
	for _, r := range all {
		question := filter.SameValues(r.collection.Schema, r.columns, r.records...)
		if err := p.Locks.Ask(ctx, &p.Call, locking.Reading{Work: p.lockWork(), Collection: r.collection}, &question); err != nil {
			return nil, err
		}
	}
	if len(p.tasks.all) == 1 {
		return set, nil
	}
	for _, r := range all {
		holders, err := r.holders(ctx, &p.Call, false)
		if err != nil {
			return nil, err
		}
		g := set.Group(r.collection)
		g.Lock = true
		for _, holder := range holders {
			if holder != nil {
				g.Rows = append(g.Rows, &p.rows.get(r.collection, r.collection.Schema.Key(holder)).Row)
			}
		}
	}
	return set, nil
}

// nextRun returns the run that starts with the next task. It is empty if that task has failed instead.
func (p *pass) nextRun() *run {
	r, used := &run{}, uniqueValues{}
	for i := p.tasks.next; i < len(p.tasks.all) && len(r.tasks) < maxRun; i++ {
		t, longer := &p.tasks.all[i], *r
		if t.state != pending {
			continue
		}
		if !r.takes(t) {
			break
		}
		err := longer.add(t)
		if err != nil && r.tasks == nil {
			t.fail(err)
			p.staged(t)
		}
		if err != nil || !used.claim(t, longer.records[len(r.tasks)]) {
			break
		}
		if *r = longer; p.care == oneByOne {
			break
		}
	}
	return r
}

// stageRun makes a wave of the UpsertBys that are next.
func (p *pass) stageRun(ctx context.Context) error {
	r := p.nextRun()
	if r.tasks == nil {
		return nil
	}
	holders, err := r.holders(ctx, &p.Call, true)
	if err != nil {
		return err
	}
	used, alike := uniqueValues{}, uniqueValues{}
	for i, t := range r.tasks {
		if !used.claim(t, r.records[i]) || holders[i] != nil && !used.claim(t, holders[i]) {
			break
		}
		for _, record := range []adapters.Record{r.records[i], holders[i]} {
			if record != nil && !p.wave.entangled {
				p.wave.entangled = !alike.claimTexts(t, filter.UniqueTexts(p.Backend.Adapter, t.collection.Schema, record))
			}
		}
		if err := p.stageUpsertBy(ctx, t, holders[i]); errors.Is(err, errNextWave) {
			t.restore(false)
			break
		} else if err != nil {
			t.restore(false)
			return err
		}
		if !p.staged(t) {
			break
		}
	}
	return nil
}

func (p *pass) stageUpsertBy(ctx context.Context, t *task, holder adapters.Record) error {
	c := t.collection
	token, _ := c.Mapping.Token(t.Entity) // the struct has been encoded, so its token and its key are valid
	key, _ := p.tasks.keyOf(t)
	// A token belongs to the entity that was loaded, and says nothing of another.
	if !c.Schema.Token.IsZero(token) && (holder == nil || !c.LacksKey(key) && key.Compare(c.Schema.Key(holder)) != 0) {
		t.fail(p.conflict(ctx, t, &adapters.Op{Expect: token}))
		return nil
	}
	if t.Op = contracts.OpAdd; holder == nil {
		return p.stage(ctx, t)
	}
	t.Op = contracts.OpUpsert
	t.adopt(holder, func(column int) bool { return column < c.Schema.KeyColumns })
	if err := p.stage(ctx, t); err != nil || t.state != staged || p.Backend.HasLocks() {
		return err
	}
	// No lock keeps the holder as it was found, so the write has to check that.
	same := filter.SameValues(c.Schema, t.By.columns, holder)
	p.wave.ops[len(p.wave.ops)-1].Where, p.tasks.merges = filter.Guard(p.Backend.Adapter, &same, holder), true
	return nil
}

// uniqueValues holds the values that the tasks of a run take or give up in the
// schema's unique indexes. As long as no two share one, their order does not matter.
type uniqueValues map[uniqueValue]*task

type uniqueValue struct {
	index int // among the schema's, or -1 for the run's own
	value string
}

// claim adds a record's values, and reports whether no other task has any of them.
func (u uniqueValues) claim(t *task, record adapters.Record) bool {
	schema := t.collection.Schema
	free := func(index int, columns []int) bool {
		return u.take(t, uniqueValue{index, filter.UniqueValue(schema, columns, record)})
	}
	for i, index := range schema.Indexes {
		if index.Unique && !free(i, index.Columns) {
			return false
		}
	}
	return free(-1, t.By.columns)
}

// claimTexts is claim for the adapter's own indexes, of which it has given a text each.
func (u uniqueValues) claimTexts(t *task, texts []string) bool {
	for i, text := range texts {
		if !u.take(t, uniqueValue{i, text}) {
			return false
		}
	}
	return true
}

func (u uniqueValues) take(t *task, v uniqueValue) bool {
	if u[v] == nil {
		u[v] = t
	}
	return v.value == "" || u[v] == t
}
