package sqlstore

import (
	"database/sql/driver"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// sparingly is inParts. Where a write would take a full lock merely because it sets a unique column,
// it first locks and reads the rows, and leaves those columns out for the rows that keep their values.
func (w *writer) sparingly(f sqltable.Form, ops []*adapters.Op) error {
	t := w.table
	overLocks := f.Action == adapters.Upsert || f.Action == adapters.Update && t.InterceptsChange
	// A write by itself holds no other lock, so it can be part of no cycle.
	if !overLocks || len(t.Identifying()) == 0 || w.unlocked == nil {
		return w.inParts(f, ops)
	}
	stored := make(map[string]adapters.Record, len(ops))
	err := readKeys(w.conn, t, keysOf(ops), sqltable.WholeRows, t.LockFor(adapters.Update), func(row []driver.Value) error {
		if record := make(adapters.Record, len(row)); t.Decode(row, record) == nil { // else it is written whole
			stored[keyText(t.Schema.Key(record))] = record
		}
		return nil
	})
	keeps := func(op *adapters.Op) bool {
		record := stored[keyText(op.Key())]
		return record != nil && !slices.ContainsFunc(t.Identifying(), func(i int) bool { return record[i] != op.Record[i] })
	}
	for err == nil && len(ops) > 0 {
		n := 1
		for f.Spares = keeps(ops[0]); n < len(ops) && keeps(ops[n]) == f.Spares; {
			n++
		}
		err, ops = w.inParts(f, ops[:n]), ops[n:]
	}
	return err
}
