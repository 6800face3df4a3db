package engine

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A trigger may change a row that the save has read, and a Mutate of the old
// record would erase that. So a write that cascades ends its wave before the next
// Mutate, and outdates all that the save knows of its rows.

// noteCascade marks the wave if the operation that joins it may change rows that a later task could meet.
// DeleteWhere needs no such care: what matched when it began is to go.
func (s *save) noteCascade(op *adapters.Op) {
	w, cascader := &s.wave, s.engine.cascader
	if cascader == nil || w.cascades || !s.keepsRows || len(s.tasks) == 1 || s.where.deletes() {
		return
	}
	if n := len(w.ops); n == 0 || w.ops[n-1].Schema != op.Schema || w.ops[n-1].Action != op.Action {
		w.cascades = cascader.Cascades(op.Schema, op.Action)
	}
}

// mayCascade reports whether a write to any of the save's collections may set off a trigger or the like.
func (s *save) mayCascade() bool {
	var last *Collection
	return s.engine.cascader != nil && s.anyTask(func(t *task) bool {
		asked := t.collection == last
		last = t.collection
		return !asked && s.engine.cascader.Cascades(last.schema, adapters.Upsert)
	})
}

// rowsToLoad returns the row of the Mutate that is being staged. After a cascade
// it adds those of the Mutates that follow, unless each will outdate the next.
func (s *save) rowsToLoad(t *task, r *row) []*row {
	c, rows := t.collection, []*row{r}
	if s.rows.cascades == 0 || s.oneByOne || s.engine.cascader.Cascades(c.schema, adapters.Update) {
		return rows
	}
	var key adapters.Key
	for i := t.index + 1; i < len(s.tasks) && s.tasks[i].Op == contracts.OpMutate && s.tasks[i].collection == c; i++ {
		var err error
		if key, err = s.tasks[i].readKey(key); err != nil {
			continue // it will fail when it is staged
		}
		if next := s.row(c, key); !next.knownTo(c) && next.wave != s.wave.number {
			rows = append(rows, next)
		}
	}
	return rows
}
