package sqlstore

import (
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// unread is the stored operations of one table whose statements could not tell what their rows hold.
type unread struct {
	table *sqltable.Table
	ops   []*adapters.Op
}

func (w *writer) noteUnread(group []*adapters.Op) {
	at := slices.IndexFunc(w.unread, func(u unread) bool { return u.table == w.table })
	for _, op := range group {
		if !op.Stored || !w.table.ReadsBack(op) {
			continue
		}
		if at < 0 {
			at, w.unread = len(w.unread), append(w.unread, unread{table: w.table})
		}
		op.Result = op.Record // if a policy hides the row, or a trigger has removed it
		w.unread[at].ops = append(w.unread[at].ops, op)
	}
}

// readBack gives the unread operations their results. It comes last, since the triggers of one operation may change the row of an earlier one.
func (w *writer) readBack() error {
	fatal := func(op adapters.Op) bool { return op.Err != nil && !errors.Is(op.Err, contracts.ErrNotFound) }
	if w.stopped() && slices.ContainsFunc(w.req.Ops, fatal) {
		return nil // the transaction is to be rolled back, and may take nothing else
	}
	for _, u := range w.unread {
		if err := w.readRows(u.table, u.ops); err != nil {
			return err
		}
	}
	return nil
}

func (e *executor) readRows(t *sqltable.Table, stored []*adapters.Op) error {
	finder := opFinder{ops: stored}
	return readKeys(e.conn, t, keysOf(stored), sqltable.WholeRows, sqltable.NoLock, func(row []driver.Value) error {
		key := e.conn.Record(t.Schema.KeyColumns)
		if err := t.Decode(row[:len(key)], key); err != nil {
			return err
		}
		if i := finder.find(adapters.Key(key)); i >= 0 {
			stored[i].Result = revised(t, stored[i].Record, row)
		}
		return nil
	})
}

// revised returns a record with the values of its stored row. A value that its
// field cannot hold is no reason to fail the write, so the field stays as it was.
func revised(t *sqltable.Table, record adapters.Record, row []driver.Value) adapters.Record {
	record = slices.Clone(record)
	for i := t.Schema.KeyColumns; i < len(row); i++ {
		if v, err := t.Columns[i].Decode(row[i]); err == nil {
			record[i] = v
		}
	}
	return record
}
