package write

import (
	"cmp"
	"time"

	"github.com/repokit/repokit/adapters"
)

var zeroTime = adapters.Time(time.Time{})

// stamp gives an operation's record, and the struct, the values that are not the application's to choose:
// those tagged created, updated or readonly. read is the stored record that a Mutate has changed, or nil.
func (t *task) stamp(op *adapters.Op, read adapters.Record) {
	c := t.collection
	if !c.Mapping.Owned {
		return
	}
	now, inserts := time.Now(), op.Action != adapters.Update
	var stamped adapters.ColumnSet
	for i := range c.Schema.Columns {
		column, v := &c.Schema.Columns[i], op.Record[i]
		switch {
		case c.HasToken() && i == c.Schema.Token.Column:
		case column.Updated, column.Created && inserts && (v.IsNull() || v == zeroTime):
			v = adapters.Time(now.Truncate(c.Step(i)))
		case read != nil && (column.ReadOnly || column.Created):
			v = read[i]
		case column.ReadOnly && inserts:
			v = cmp.Or(column.Blank, column.Zero)
		}
		if v != op.Record[i] {
			op.Record[i], stamped = v, stamped.With(i)
		}
	}
	t.adopt(op.Record, stamped.Has)
}

// adopt gives the struct a record's values in the columns that are picked, until the task is restored.
func (t *task) adopt(record adapters.Record, picked func(column int) bool) {
	t.revisions = append(t.revisions, t.collection.Mapping.Adopt(t.Entity, record, picked)...)
}
