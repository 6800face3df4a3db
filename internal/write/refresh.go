package write

import (
	"context"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/internal/backend"
)

// refresh gives the structs that the pass has written what the triggers of its later operations have done to their rows.
func (p *pass) refresh(ctx context.Context) error {
	if !p.cascaded || p.Tx == nil {
		return nil
	}
	for rest := p.outdated(); len(rest) > 0; {
		c := rest[0].collection
		var group []*task
		var keys []adapters.Key
		rest = slices.DeleteFunc(rest, func(t *task) bool {
			if t.collection == c {
				group, keys = append(group, t), append(keys, t.row.Key)
			}
			return t.collection == c
		})
		var records []adapters.Record
		err := p.Use(ctx, backend.Read, func(session adapters.Session) (err error) {
			records, err = getAll(ctx, session, adapters.GetRequest{Schema: c.Schema, LockTimeout: p.Locks.Limit()}, keys)
			return err
		})
		if err != nil && !errors.Is(err, contracts.ErrSchema) { // a value that its field cannot hold is no reason to fail a write
			return err
		}
		for i, record := range records {
			p.revise(group[i], record)
		}
	}
	return nil
}

// outdated returns the stored tasks whose structs may differ from their rows. A struct whose row a later
// task has written itself is not among them: it is a stale copy, and keeps the token that shows it.
func (p *pass) outdated() (tasks []*task) {
	var last *task // the last that may have changed other rows
	inRun := true  // of like operations that ends with last, which the adapter has read back after it
	rewritten := map[*row]bool{}
	for _, t := range slices.Backward(p.tasks.touched[p.firstTouched:]) {
		inRun = inRun && (last == nil || t.collection == last.collection && t.action == last.action && t.wave == last.wave)
		if t.state != stored || t.row == nil {
			continue
		}
		if !inRun && !rewritten[t.row] && !t.byKey() && t.action != adapters.Delete && !t.collection.Storage().Unreadable {
			tasks = append(tasks, t)
		}
		if rewritten[t.row] = true; last == nil && p.Backend.Cascades(t.collection.Schema, t.action) {
			last = t
		}
	}
	return tasks
}

// revise gives a stored task's struct its row as it is now, if there is one.
func (p *pass) revise(t *task, now adapters.Record) {
	c := t.collection
	op := adapters.Op{Action: adapters.Update, Record: make(adapters.Record, len(now)), Result: now}
	if now == nil || c.Mapping.Encode(t.Entity, op.Record) != nil {
		return
	}
	if t.writeBack(&op); p.scope != nil {
		p.scope.Tx.Log.WroteBack(c, &op, t.Entity)
	}
}
