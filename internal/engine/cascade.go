package engine

import (
	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/contracts"
)

// A trigger may change a row that the save has read, and a Mutate of the old
// record would erase that. So a write that cascades ends its wave before the next
// Mutate, and outdates all that the save knows of its rows.

// noteCascade marks the wave if the operation may change other rows that a Mutate could meet.
func (s *save) noteCascade(op *adapters.Op) {
	if cascader := s.engine.cascader; cascader != nil && s.hasChanges && len(s.tasks) > 1 && !s.wave.cascades {
		s.wave.cascades = cascader.Cascades(op.Schema, op.Action)
	}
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
