package sqlstore

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/contracts"
)

// noteUnread keeps the stored operations of a group whose statements could not tell what their rows hold.
func (w *writer) noteUnread(group []*adapters.Op) {
	for _, op := range group {
		if op.Stored && w.table.ReadsBack(op) {
			op.Result = op.Record // if a policy hides the row, or a trigger has removed it
			w.unread = append(w.unread, op)
		}
	}
}

// readBack gives the unread operations their results.
func (w *writer) readBack() error {
	t, stored := w.table, w.unread
	w.unread = nil
	fatal := func(op adapters.Op) bool { return op.Err != nil && !errors.Is(op.Err, contracts.ErrNotFound) }
	if stored == nil || w.stopped() && slices.ContainsFunc(w.req.Ops, fatal) {
		return nil // after such a failure the transaction is to be rolled back, and may take nothing else
	}
	finder := opFinder{ops: stored}
	return readKeys(w.conn, t, keysOf(stored), sqltable.WholeRows, w.latestLock(t), func(row []driver.Value) error {
		key := w.conn.Record(t.Schema.KeyColumns)
		if err := t.Decode(row[:len(key)], key); err != nil {
			return err
		}
		if i := finder.find(adapters.Key(key)); i >= 0 {
			stored[i].Result = revised(t, stored[i].Record, row)
			return checkTokenMoved(t, stored[i])
		}
		return nil
	})
}

// checkTokenMoved refuses an update after which a trigger has set a time token to the second that it had, since a stale
// copy would then pass for a fresh one. A finer time may repeat: it is that of the transaction, which has written the row before.
func checkTokenMoved(t *sqltable.Table, op *adapters.Op) error {
	if !t.HasTimeToken() || !isChecked(op) || op.Result[t.Schema.Token.Column] != op.Expect || op.Expect.Time().Nanosecond() != 0 {
		return nil
	}
	return fmt.Errorf("%w: a trigger left the token in column %q as it was, so an update could be lost; have it set a finer time, or use another token",
		contracts.ErrSchema, t.Token().Stored.Name)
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
